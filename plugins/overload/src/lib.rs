//! Value-based overload handling with task stealing (thesis 3.3).
//!
//! The ready queue is kept free of overload. What does not fit waits in the maybe-later queue until
//! its laxity is gone. The node that holds the token retries the densest jobs of all such queues.

mod rejection;

use aperiodic::{Reserved, Shifter, is_base};
use rejection::Candidate;
use schedbox_sdk::{
    Admission, Description, EndReason, Job, JobId, JobKind, LiveJob, ParameterKind, Parameters, Scheduler, Setup, Time,
    kernel, report, stealing,
};

/// The wake-up point at which the arrivals of an instant are judged together. The queue's own point has the same id,
/// so that one event serves both.
const JUDGE: u64 = 0;

type Solver = fn(&[Candidate], &[i64], &mut u64) -> Vec<bool>;

/// Where a job came from, which says what to do when it is accepted or rejected (the table of 3.3.3).
#[derive(Clone, Copy, PartialEq)]
enum Origin {
    Ready,
    Arrived,
    MaybeLater,
    OtherNode,
}

struct Overload {
    shifter: Shifter,
    arrived: Vec<Reserved>,
    /// Highest value density first.
    maybe_later: Vec<Reserved>,
    offered: Vec<JobId>,
    /// The list that [`Overload::gather`] last made, kept for its memory.
    judged: Vec<(Reserved, Origin)>,
    solver: Solver,
    cutoff: usize,
    max_theft: usize,
    steals: bool,
    next_turn: Time,
}

fn density(entry: &Reserved) -> f64 {
    entry.job.value / entry.left as f64
}

fn laxity_end(entry: &Reserved) -> Time {
    entry.deadline.saturating_sub(entry.left)
}

impl Overload {
    /// Steps 1 to 3 of 3.3.3: the ready queue, the arrivals, and on this node's turn the retries.
    fn gather(&mut self, now: Time) -> Vec<(Reserved, Origin)> {
        let mut jobs = std::mem::take(&mut self.judged);
        jobs.clear();
        if self.next_turn < now {
            self.next_turn = stealing::next_turn(now);
        }
        if self.next_turn == now {
            self.next_turn = stealing::next_turn(now + 1);
            jobs.extend(self.maybe_later.iter().take(self.max_theft).map(|&entry| (entry, Origin::MaybeLater)));
            for live in if self.steals { stealing::offers() } else { Vec::new() } {
                let entry = self.shifter.demand(now, &live.job, live.executed);
                jobs.extend(entry.filter(|entry| laxity_end(entry) > now).map(|entry| (entry, Origin::OtherNode)));
            }
            jobs.sort_by(|a, b| density(&b.0).total_cmp(&density(&a.0)));
            jobs.truncate(self.max_theft);
        }
        jobs.extend(self.arrived.drain(..).map(|entry| (entry, Origin::Arrived)));
        if !jobs.is_empty() {
            jobs.extend(
                self.shifter.queue.reserved().filter(|entry| !entry.booked).map(|&ready| (ready, Origin::Ready)),
            );
            jobs.sort_unstable_by_key(|(entry, _)| self.shifter.queue.order(entry));
        }
        jobs
    }

    /// Step 4: removes the overload, and moves each job to where it now belongs.
    fn judge(&mut self, now: Time, jobs: &[(Reserved, Origin)]) {
        let candidate = |(entry, _): &(Reserved, Origin)| Candidate {
            deadline: entry.deadline,
            work: entry.left,
            value: entry.job.value,
        };
        let candidates: Vec<Candidate> = jobs.iter().take(self.cutoff).map(candidate).collect();
        let mut operations = 0;
        let amounts = rejection::overload_amounts(&mut self.shifter.table, &candidates, &mut operations);
        let rejected = (self.solver)(&candidates, &amounts, &mut operations);
        report("operations", operations as f64);

        for (index, &(entry, origin)) in jobs.iter().enumerate() {
            match (rejected.get(index) == Some(&false), origin) {
                (true, Origin::Ready) | (false, Origin::MaybeLater | Origin::OtherNode) => {}
                (true, Origin::OtherNode) if !stealing::steal(entry.job.id) => {}
                (true, _) => {
                    self.maybe_later.retain(|other| other.job.id != entry.job.id);
                    self.shifter.queue.reserve(entry);
                }
                (false, _) => {
                    if origin == Origin::Ready {
                        self.shifter.queue.remove(entry.job.id);
                    }
                    self.put_aside(now, entry);
                }
            }
        }
    }

    fn put_aside(&mut self, now: Time, entry: Reserved) {
        // A sporadic job cannot wait: the dispatcher would hold up the next job of its task for it.
        if laxity_end(&entry) <= now || entry.job.kind != JobKind::Aperiodic {
            return kernel::reject(entry.job.id);
        }
        let position = self.maybe_later.partition_point(|other| density(other) >= density(&entry));
        self.maybe_later.insert(position, entry);
    }

    /// Every event begins here: the time is booked, and jobs whose laxity is gone are given up.
    fn catch_up(&mut self, now: Time, ended: Option<JobId>) {
        self.shifter.catch_up(now, ended);
        self.arrived.retain(|entry| Some(entry.job.id) != ended);
        for entry in self.maybe_later.extract_if(.., |entry| Some(entry.job.id) == ended || laxity_end(entry) <= now) {
            kernel::reject(entry.job.id);
        }
    }

    /// Every event ends here.
    fn dispatch(&mut self, now: Time) {
        // With arrivals to judge, another event follows in this instant, and does the rest.
        if !self.arrived.is_empty() {
            return;
        }
        let densest = self.maybe_later.iter().take(self.max_theft).map(|entry| entry.job.id);
        if self.steals && !densest.clone().eq(self.offered.iter().copied()) {
            self.offered.clear();
            self.offered.extend(densest);
            stealing::offer(&self.offered);
        }
        let retries = self.max_theft > 0 && (self.steals || !self.maybe_later.is_empty());
        if retries && self.next_turn < now {
            self.next_turn = stealing::next_turn(now);
        }
        let expiries = self.maybe_later.iter().map(laxity_end);
        self.shifter.queue.dispatch(now, expiries.chain(retries.then_some(self.next_turn)).min());
    }

    fn receive(&mut self, now: Time, job: &Job, executed: Time) {
        match self.shifter.demand(now, job, executed) {
            Some(entry) => {
                if self.arrived.is_empty() {
                    kernel::set_wake_up_point(now, JUDGE);
                }
                self.arrived.push(entry);
            }
            None => self.shifter.queue.demote(job, now as f64),
        }
    }
}

impl Scheduler for Overload {
    fn describe() -> Description {
        use ParameterKind::{Flag, Integer};
        let solvers = ParameterKind::one_of(&["heuristic", "exact"]);
        Description::new("Value-based overload handling, with task stealing in a cluster")
            .parameter("solver", solvers, "heuristic", "the thesis's three steps, or the choice that loses least")
            .parameter("cutoff", Integer, None, "the longest ready queue; later jobs are put aside (default: no limit)")
            .parameter("max-theft", Integer, "3", "how many maybe-later jobs the token holder retries in a turn")
            .parameter("steal", Flag, "true", "false keeps every job on its own node")
    }

    fn start(now: Time, setup: &Setup) -> Result<Self, String> {
        let count = |name: &str, least: i64| match setup.integer(name) {
            Some(count) if count < least => Err(format!("{name} must be at least {least}")),
            count => Ok(count.and_then(|count| count.try_into().ok()).unwrap_or(usize::MAX)),
        };
        Ok(Overload {
            shifter: Shifter::new(now, setup)?,
            arrived: Vec::new(),
            maybe_later: Vec::new(),
            offered: Vec::new(),
            judged: Vec::new(),
            solver: if setup.text("solver") == Some("exact") { rejection::exact } else { rejection::heuristic },
            cutoff: count("cutoff", 1)?,
            max_theft: count("max-theft", 0)?,
            steals: setup.flag("steal") != Some(false) && stealing::nodes() > 1,
            next_turn: stealing::next_turn(now),
        })
    }

    fn adopt(&mut self, now: Time, jobs: &[LiveJob]) -> Result<(), String> {
        // A guaranteed job joins the interval table, where no rejection can reach it.
        for live in self.shifter.adopt(now, jobs, Shifter::book_if_it_fits)? {
            self.receive(now, &live.job, live.executed);
        }
        self.dispatch(now);
        Ok(())
    }

    fn task_arrival(&mut self, now: Time, job: &Job) -> Admission {
        self.catch_up(now, None);
        let base = self.shifter.demand(now, job, 0).filter(|_| is_base(job));
        match base {
            Some(entry) => self.shifter.base_arrival(entry),
            None => self.receive(now, job, 0),
        }
        self.dispatch(now);
        if base.is_some() { Admission::Guaranteed } else { Admission::BestEffort }
    }

    fn task_end(&mut self, now: Time, job: JobId, _reason: EndReason) {
        self.catch_up(now, Some(job));
        self.dispatch(now);
    }

    fn wake_up(&mut self, now: Time, _point: u64) {
        self.catch_up(now, None);
        let jobs = self.gather(now);
        if !jobs.is_empty() {
            self.judge(now, &jobs);
        }
        self.judged = jobs;
        self.dispatch(now);
    }
}

schedbox_sdk::export!(Overload);
