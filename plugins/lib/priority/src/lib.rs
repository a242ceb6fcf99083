//! What the priority policies share: each gives a [`Rule`] that ranks a job, and runs it as
//! [`Global`] or [`Partitioned`], with or without preemption.

mod partitioned;

use std::marker::PhantomData;

pub use partitioned::Partitioned;
use schedbox_sdk::{
    Admission, Description, EndReason, Job, JobId, ParameterKind, Parameters, Scheduler, Setup, SortedTable, Task,
    Time, kernel,
};

/// How a policy ranks jobs.
pub trait Rule: 'static {
    /// The policy's line in `schedbox plugins`.
    const SUMMARY: &'static str;

    /// What the host must provide for the ranks to mean anything.
    const NEEDS: &'static [&'static str] = &[];

    /// Smaller is more urgent. A job with no rank runs in the background.
    fn rank(job: &Job, tasks: &[Task]) -> Option<u64>;
}

/// The rank of a job that must not be preempted. Every other rank is moved up to make room for it.
const STARTED: u64 = 0;

/// One queue for all CPUs: the most urgent jobs run, wherever there is room.
pub struct Global<R> {
    table: SortedTable<u64>,
    tasks: Vec<Task>,
    cpus: u32,
    preemptive: bool,
    rule: PhantomData<R>,
}

impl<R: Rule> Global<R> {
    /// Moves the jobs that have a CPU to the front, where nothing passes them.
    #[cold]
    fn protect_running(&mut self) {
        for job in (0..self.cpus).filter_map(kernel::running) {
            if self.table.key(job) != Some(&STARTED) {
                self.table.update(job, STARTED);
            }
        }
    }

    #[inline]
    fn insert(&mut self, job: &Job) {
        self.table.insert(job.id, R::rank(job, &self.tasks).map(|rank| rank.saturating_add(STARTED + 1)));
    }
}

impl<R: Rule> Scheduler for Global<R> {
    fn describe() -> Description {
        let help = "false lets a job that has started run to its end";
        let description = Description::new(R::SUMMARY).parameter("preemptive", ParameterKind::Flag, "true", help);
        R::NEEDS.iter().fold(description, |description, need| description.need(need))
    }

    fn start(_now: Time, setup: &Setup) -> Result<Self, String> {
        let preemptive = setup.flag("preemptive") != Some(false);
        let tasks = setup.tasks.clone();
        Ok(Global { table: SortedTable::new(), tasks, cpus: setup.cpus, preemptive, rule: PhantomData })
    }

    fn adopt(&mut self, _now: Time, jobs: &[schedbox_sdk::LiveJob]) -> Result<(), String> {
        for live in jobs {
            self.insert(&live.job);
        }
        if !self.preemptive {
            self.protect_running();
        }
        Ok(())
    }

    #[inline]
    fn task_arrival(&mut self, _now: Time, job: &Job) -> Admission {
        if !self.preemptive {
            self.protect_running();
        }
        self.insert(job);
        Admission::BestEffort
    }

    #[inline]
    fn task_end(&mut self, _now: Time, job: JobId, _reason: EndReason) {
        self.table.remove(job);
        if !self.preemptive {
            self.protect_running();
        }
    }
}
