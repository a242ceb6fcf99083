//! The base system: periodic tasks and the planned jobs of the off-line table, seen as one.

use intervals::demand::{Demand, Share, overloaded_window, peak_share};
use intervals::table::{MAX_JOBS_PER_CYCLE, Recurring, cycle_of};
use schedbox_sdk::{Job, JobKind, Setup, Time, kernel};

/// Whether a job belongs to the base system. Sporadic jobs do not: they are served as they come.
pub fn is_base(job: &Job) -> bool {
    matches!(job.kind, JobKind::Periodic | JobKind::Planned)
}

/// The work that is known in advance.
pub struct Base {
    pub(crate) sources: Vec<Recurring>,
}

impl Base {
    /// Reads the base system, or says why no guarantee can be given on this node.
    pub fn new(setup: &Setup) -> Result<Self, String> {
        if setup.cpus != 1 {
            return Err(format!("it schedules one CPU, and this node has {}; use several nodes instead", setup.cpus));
        }
        if kernel::switch_cost() > 0 {
            return Err("its guarantees do not allow for `context_switch`; add that cost to each wcet instead".into());
        }
        let periodic = setup.tasks.iter().filter(|task| task.kind == JobKind::Periodic).filter_map(|task| {
            let (period, deadline) = (task.period?, task.deadline?);
            Some(Recurring { first_release: task.offset, period, deadline, work: task.wcet, jitter: task.jitter })
        });
        let planned = setup.table.iter().flat_map(|table| {
            table.windows.iter().filter_map(|window| {
                let task = &setup.tasks[window.task as usize];
                (task.kind == JobKind::Planned).then_some(Recurring {
                    first_release: window.release,
                    period: table.cycle,
                    deadline: window.deadline - window.release,
                    work: task.wcet,
                    jitter: 0,
                })
            })
        });
        Ok(Base { sources: periodic.chain(planned).collect() })
    }

    /// The length after which the base system repeats.
    pub fn cycle(&self) -> Result<Time, String> {
        match cycle_of(self.sources.iter().map(|source| source.period)) {
            Some((cycle, jobs)) if jobs <= MAX_JOBS_PER_CYCLE => Ok(cycle),
            _ => Err(format!(
                "the hyperperiod holds more than {MAX_JOBS_PER_CYCLE} jobs; round the periods so that they share factors"
            )),
        }
    }

    /// Proves that EDF meets every deadline of the base system alone.
    pub fn check_feasible(&self) -> Result<(), String> {
        let utilisation = self.utilisation();
        let Ok(cycle) = self.cycle() else {
            return if self.density() <= 1.0 { Ok(()) } else { self.cycle().map(drop) };
        };
        if self.long_run_share(cycle).used > cycle {
            return Err(format!("the periodic and off-line tasks need {:.1}% of the CPU", utilisation * 100.0));
        }
        overloaded_window(&self.steady_jobs(cycle), Share::ALL).map_or(Ok(()), |window| Err(overload(&window)))
    }

    /// The largest share of any window of time that the base system demands. For a hyperperiod
    /// too long to search, an upper bound.
    pub fn peak_share(&self) -> f64 {
        let implicit = self.sources.iter().all(|source| source.deadline >= source.period + source.jitter);
        match self.cycle() {
            Ok(cycle) if !implicit => {
                let peak = peak_share(&self.steady_jobs(cycle), self.long_run_share(cycle));
                peak.used as f64 / peak.of as f64
            }
            _ => self.density(),
        }
    }

    /// Proves that the jobs which a swap hands over fit in with the base jobs still to come.
    pub fn check_handover(&self, now: Time, mut jobs: Vec<Demand>, until: Time) -> Result<(), String> {
        for source in &self.sources {
            let passed = now.saturating_sub(source.first_release + source.jitter).div_ceil(source.period);
            let first = source.first_release + passed * source.period;
            if until.saturating_sub(first) / source.period + jobs.len() as u64 > 4 * MAX_JOBS_PER_CYCLE {
                return Err("the live jobs' deadlines are too far ahead to be checked".into());
            }
            jobs.extend(jobs_of(source, first, until));
        }
        jobs.sort_unstable_by_key(|job| job.release);
        overloaded_window(&jobs, Share::ALL).map_or(Ok(()), |window| Err(overload(&window)))
    }

    fn utilisation(&self) -> f64 {
        self.sources.iter().map(|source| source.work as f64 / source.period as f64).sum()
    }

    fn density(&self) -> f64 {
        let span = |source: &Recurring| source.period.min(source.deadline.saturating_sub(source.jitter));
        self.sources.iter().map(|source| source.work as f64 / span(source) as f64).sum()
    }

    fn long_run_share(&self, cycle: Time) -> Share {
        let work = self.sources.iter().map(|source| source.work.saturating_mul(cycle / source.period));
        Share { used: work.fold(0, u64::saturating_add), of: cycle }
    }

    /// Enough jobs, sorted by release, to hold every window that can be overloaded.
    fn steady_jobs(&self, cycle: Time) -> Vec<Demand> {
        let contained = |source: &Recurring| source.first_release % source.period + source.deadline <= source.period;
        let until = if self.sources.iter().all(contained) { cycle } else { 3 * cycle };
        let jobs = self.sources.iter().flat_map(|source| jobs_of(source, source.first_release % source.period, until));
        let mut jobs: Vec<Demand> = jobs.collect();
        jobs.sort_unstable_by_key(|job| job.release);
        jobs
    }
}

/// A source's jobs from the nominal release `first` on, each arriving as late as it may.
fn jobs_of(source: &Recurring, first: Time, until: Time) -> impl Iterator<Item = Demand> {
    (0..until.saturating_sub(first).div_ceil(source.period)).map(move |index| {
        let release = first + index * source.period;
        Demand { release: release + source.jitter, deadline: release + source.deadline, work: source.work }
    })
}

fn overload(window: &Demand) -> String {
    let [work, from, to] = [window.work, window.release, window.deadline].map(|time| time as f64 / 1e6);
    format!("the jobs that must meet their deadlines need {work} ms of CPU time between {from} ms and {to} ms")
}
