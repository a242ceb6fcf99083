//! Giving the CPUs to the first ready jobs of the table, and counting the work that they do there.

use super::jobs::{JobIndex, JobState};
use super::{Completions, State};
use crate::time::Time;
use crate::trace::{Event, StopReason};

/// A CPU, and the run that is under way on it. Only this type converts between time and work.
#[derive(Clone, Copy)]
pub(super) struct Cpu {
    pub job: Option<JobIndex>,
    /// When the CPU took up the job.
    since: Time,
    /// The job's `executed` holds its work up to this time. At first it is the end of the context switch.
    pub counted_until: Time,
    /// When the job's work will be done. Never, if the CPU is idle or the driver measures the jobs.
    pub completion: Time,
    /// The job that gets the CPU in the dispatch that is being worked out.
    next: Option<JobIndex>,
}

impl Cpu {
    pub const IDLE: Cpu =
        Cpu { job: None, since: Time::ZERO, counted_until: Time::ZERO, completion: Time::NEVER, next: None };

    /// The work that the running job has done by `now`, and that its `executed` does not hold yet.
    #[inline]
    pub fn uncounted_work(&self, now: Time) -> Time {
        now.saturating_sub(self.counted_until)
    }

    /// When the running job will have done this much uncounted work.
    #[inline]
    fn time_when_done(&self, work: Time) -> Time {
        self.counted_until + work
    }
}

impl State {
    /// Marks the running jobs whose work is done as `Completing`. Returns whether there are any.
    #[inline]
    pub(super) fn mark_completions(&mut self) -> bool {
        let mut found = false;
        for (number, cpu) in (0..).zip(&mut self.cpus) {
            if cpu.completion <= self.now
                && let Some(index) = cpu.job
            {
                self.jobs.set_state(index, JobState::Completing { cpu: number });
                cpu.completion = Time::NEVER;
                found = true;
            }
        }
        found
    }

    #[inline]
    pub(super) fn assign_cpus(&mut self) {
        if self.cpus.len() == 1 { self.assign_the_only_cpu() } else { self.assign_several_cpus() }
    }

    #[inline]
    fn assign_the_only_cpu(&mut self) {
        let (running, first) = (self.cpus[0].job, self.jobs.ready_in_table().next());
        if first == running {
            return;
        }
        if let Some(running) = running {
            self.stop(0, running, StopReason::Preempted);
        }
        if let Some(first) = first {
            self.start(0, first);
        }
    }

    fn assign_several_cpus(&mut self) {
        self.choose_jobs();
        self.place_unpinned_jobs();
        for cpu in 0..self.cpus.len() {
            if let Some(running) = self.cpus[cpu].job
                && self.cpus[cpu].next != Some(running)
            {
                let moves = self.cpus.iter().any(|other| other.next == Some(running));
                self.stop(cpu as u32, running, if moves { StopReason::Migrated } else { StopReason::Preempted });
            }
        }
        for cpu in 0..self.cpus.len() {
            if let Some(next) = self.cpus[cpu].next.take()
                && self.cpus[cpu].job.is_none()
            {
                self.start(cpu as u32, next);
            }
        }
    }

    /// Chooses one ready job for each CPU. A pinned job gets its CPU at once, or is passed over if that is taken.
    fn choose_jobs(&mut self) {
        let State { jobs, cpus, unplaced, .. } = self;
        let mut wanted = cpus.len();
        for index in jobs.ready_in_table() {
            match jobs[index].pin {
                Some(cpu) if cpus[cpu as usize].next.is_some() => continue,
                Some(cpu) => cpus[cpu as usize].next = Some(index),
                None => unplaced.push(index),
            }
            wanted -= 1;
            if wanted == 0 {
                break;
            }
        }
    }

    /// A running job keeps its CPU, and a job that ran before returns to its last CPU, if those are free. The other
    /// jobs take the lowest free CPUs.
    fn place_unpinned_jobs(&mut self) {
        let State { jobs, cpus, unplaced, .. } = self;
        let mut try_to_place = |index: JobIndex, wanted: Option<u32>| match wanted {
            Some(cpu) if cpus[cpu as usize].next.is_none() => {
                cpus[cpu as usize].next = Some(index);
                true
            }
            _ => false,
        };
        unplaced.retain(|&index| !try_to_place(index, jobs[index].state().cpu()));
        unplaced.retain(|&index| !try_to_place(index, jobs[index].last_cpu));
        let free_cpus = cpus.iter_mut().filter(|cpu| cpu.next.is_none());
        for (cpu, index) in free_cpus.zip(unplaced.drain(..)) {
            cpu.next = Some(index);
        }
    }

    /// Puts a ready job on an idle CPU.
    #[inline]
    fn start(&mut self, number: u32, index: JobIndex) {
        self.jobs.set_state(index, JobState::Running { cpu: number });
        let job = &mut self.jobs[index];
        let progress_from = self.now + self.context.scenario.context_switch + job.overhead;
        let mut cpu = Cpu { job: Some(index), since: self.now, counted_until: progress_from, ..Cpu::IDLE };
        if self.context.completions == Completions::Computed {
            cpu.completion = cpu.time_when_done(job.release.actual - job.executed);
        }
        self.cpus[number as usize] = cpu;
        let migrated = job.last_cpu.is_some_and(|last| last != number);
        job.last_cpu = Some(number);
        State::record(&mut self.events, || Event::Started {
            job: job.id,
            task: job.release.task,
            cpu: number,
            migrated,
            progress_from,
        });
    }

    /// Takes a running job off its CPU. The job stays ready.
    #[inline]
    fn stop(&mut self, cpu: u32, index: JobIndex, reason: StopReason) {
        self.vacate_cpu(cpu, reason);
        self.jobs.set_state(index, JobState::Ready);
    }

    /// Makes a CPU idle, and adds the work done there to its job. The caller gives the job its next state.
    #[inline]
    pub(super) fn vacate_cpu(&mut self, number: u32, reason: StopReason) {
        let cpu = self.cpus[number as usize];
        let Some(index) = cpu.job else { return };
        self.cpus[number as usize] = Cpu { next: cpu.next, ..Cpu::IDLE };
        let job = &mut self.jobs[index];
        job.executed += cpu.uncounted_work(self.now);
        let (held, context_switch) = (self.now - cpu.since, self.context.scenario.context_switch);
        let switch = held.min(context_switch + job.overhead);
        job.overhead = job.overhead.saturating_sub(held.saturating_sub(context_switch));
        State::record(&mut self.events, || Event::Stopped {
            job: job.id,
            task: job.release.task,
            cpu: number,
            since: cpu.since,
            switch,
            reason,
        });
    }
}
