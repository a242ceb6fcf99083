//! Round robin: a job that has run for a quantum goes to the back of the queue.

use schedbox_sdk::{
    Admission, Alarm, Description, EndReason, Job, JobId, ParameterKind, Parameters, Scheduler, Setup, SortedTable,
    Time, kernel,
};

struct RoundRobin {
    /// Keyed by a ticket number, then by the progress at which the job's turn began.
    queue: SortedTable<(u64, Time)>,
    tickets: u64,
    quantum: Time,
    cpus: u32,
    alarm: Alarm,
}

impl RoundRobin {
    fn enqueue(&mut self, job: JobId) {
        self.tickets += 1;
        self.queue.update(job, (self.tickets, kernel::executed(job)));
    }

    /// What is left of a job's quantum. A job that nobody challenged has simply begun new ones.
    fn quantum_left(&self, job: JobId) -> Time {
        let used = kernel::executed(job) - self.queue.key(job).map_or(0, |key| key.1);
        if used > 0 && used.is_multiple_of(self.quantum) { 0 } else { self.quantum - used % self.quantum }
    }

    /// Runs after all arrivals of an instant, so that they queue before a job whose quantum ends in it.
    fn rotate(&mut self, now: Time) {
        let mut next = self.quantum;
        for job in (0..self.cpus).filter_map(kernel::running) {
            match self.quantum_left(job) {
                0 => self.enqueue(job),
                left => next = next.min(left),
            }
        }
        self.alarm.set((self.queue.len() > self.cpus as usize).then_some(now + next));
    }
}

impl Scheduler for RoundRobin {
    fn describe() -> Description {
        let help = "how long a job runs before the next has its turn (default: one slot)";
        Description::new("Round robin").parameter("quantum", ParameterKind::Duration, None, help)
    }

    fn start(_now: Time, setup: &Setup) -> Result<Self, String> {
        let quantum = setup.duration("quantum").unwrap_or(setup.slot);
        if quantum == 0 {
            return Err("quantum must be above 0".into());
        }
        Ok(RoundRobin { queue: SortedTable::new(), tickets: 0, quantum, cpus: setup.cpus, alarm: Alarm::default() })
    }

    fn task_arrival(&mut self, now: Time, job: &Job) -> Admission {
        self.enqueue(job.id);
        self.alarm.set(Some(now));
        Admission::BestEffort
    }

    fn task_end(&mut self, now: Time, job: JobId, _reason: EndReason) {
        self.queue.remove(job);
        self.alarm.set(Some(now));
    }

    fn wake_up(&mut self, now: Time, _point: u64) {
        self.rotate(now);
    }
}

schedbox_sdk::export!(RoundRobin);
