//! The referee must be able to object, and must not object to anything that the kernel lets a plug-in do.

use super::{Clock, Referee};
use crate::kernel::{
    Admission, EndReason, Event, Fault, JobId, Outcome, Policy, Scheduler, StartFailure, State, WakeReason,
};
use crate::scenario::{Random, Release, Scenario};
use crate::time::Time;
use crate::{Limits, Sandbox, Simulation};

type Trace = Vec<(Time, u32, Event)>;

fn simulation(scenario: &Scenario) -> Simulation {
    static SANDBOX: std::sync::LazyLock<Sandbox> =
        std::sync::LazyLock::new(|| Sandbox::new(Limits::default()).unwrap());
    Simulation::as_written(scenario, &SANDBOX).unwrap()
}

/// The first finding in the scenario's trace after `tamper` has been at it.
fn finding(text: &str, tamper: impl FnOnce(&mut Trace)) -> String {
    let prepared = simulation(&Scenario::parse(text).unwrap()).prepare().unwrap();
    let (scenario, mut trace) = (prepared.scenario.clone(), Trace::new());
    prepared.run(&mut [&mut |now, node, event: &Event| trace.push((now, node, event.clone()))]).unwrap();
    tamper(&mut trace);
    let mut referee = Referee::new(&scenario, Clock::Virtual);
    trace.iter().for_each(|(now, node, event)| referee.observe(*now, *node, event));
    referee.findings().into_iter().next().unwrap_or_default()
}

#[test]
fn each_kind_of_wrong_trace_is_found() {
    let scenario = "unit = 'ns'\ncpus = 2\njob = [{ arrival = 0, wcet = 2 }, { arrival = 0, wcet = 3, deadline = 2 }]";
    let start = |job, cpu| (Time(0), 0, Event::Started { job: JobId(job), task: 0, cpu, migrated: false });
    let check = |expected: &str, tamper: &dyn Fn(&mut Trace)| {
        let found = finding(scenario, tamper);
        assert!(found.contains(expected) && found.is_empty() == expected.is_empty(), "{expected:?}: {found:?}");
    };
    let end_of_first = |trace: &Trace| trace.iter().position(|entry| matches!(entry.2, Event::Ended { .. })).unwrap();
    check("", &|_| {});
    check("runs two jobs", &|trace| trace[3] = start(0, 0));
    check("runs on two CPUs", &|trace| trace[3] = start(1, 1));
    check("outside its life", &|trace| trace.insert(0, start(0, 0)));
    check("was guaranteed, and missed", &|trace| trace.insert(2, (Time(0), 0, Event::Guaranteed { job: JobId(1) })));
    check("never got an outcome", &|trace| trace.truncate(trace.len() - 1));
    check("does not bear out", &|trace| trace.retain(|entry| !matches!(entry.2, Event::Missed { .. })));
    check("does not add up", &|trace| {
        let position = end_of_first(trace);
        if let Event::Ended { executed, .. } = &mut trace[position].2 {
            *executed = Time(1);
        }
    });
}

#[test]
fn early_receivers_and_jitter_are_found() {
    let scenario = "unit = 'ns'\nhorizon = 20\nnodes = 2\n[[graph]]\nperiod = 10\nmessage_delay = 3
        task = [{ name = 'a', wcet = 1, node = 0 }, { name = 'b', wcet = 1, node = 1, after = 'a', max_jitter = 0 }]";
    // Moves the receiver's job of one period, with all its events.
    let moved = |period: u64, to: u64| {
        finding(scenario, |trace| {
            let of_job = |entry: &(Time, u32, Event)| entry.1 == 1 && (entry.0.0 - 1) / 10 == period;
            let from = trace.iter().find(|entry| of_job(entry)).unwrap().0;
            for entry in trace.iter_mut().filter(|entry| of_job(entry)) {
                entry.0 = entry.0 - from + Time(to);
                match &mut entry.2 {
                    Event::Released { release, .. } => release.at = Time(to),
                    Event::Stopped { since, .. } => *since = Time(to),
                    _ => {}
                }
            }
            trace.sort_by_key(|entry| entry.0);
        })
    };
    assert_eq!(finding(scenario, |_| {}), "");
    assert!(moved(0, 0).contains("before G1.a#0 has ended"));
    assert!(moved(0, 3).contains("before the message from G1.a#0 has arrived"));
    assert!(moved(1, 14).contains("more than its jitter bound"));
}

/// Makes random calls, and carries on after those that the kernel refuses.
struct Monkey {
    random: Random,
    newest: u64,
    refused: std::sync::Arc<std::sync::atomic::AtomicU64>,
}

impl Monkey {
    fn play(&mut self, state: &mut State) {
        for _ in 0..self.random.between(0, 9) {
            let mut roll = |high| self.random.between(0, high);
            let job = JobId((self.newest + 1).saturating_sub(roll(9)));
            let soon = (state.now() + Time(roll(12))).saturating_sub(Time(3));
            let outcome = match roll(29) {
                0..=7 => state.insert(job, roll(2) as u32),
                8..=10 => state.remove(job),
                11 if roll(9) == 0 => Ok(()).inspect(|()| state.dispatch_always()),
                11..=14 => Ok(()).inspect(|()| state.dispatch()),
                15..=16 => state.set_wake_up_point(soon, roll(2)),
                17 => state.set_wake_up_point(state.next_turn(state.now() + Time(1)), 0),
                18 => Ok(()).inspect(|()| state.delete_wake_up_point(soon, 0)),
                19 => state.reject(job),
                20..=21 => state.pin(job, Some(roll(3) as u32).filter(|_| roll(3) > 0)),
                22 => state.executed(job).and(state.running(roll(3) as u32)).map(drop),
                23..=25 => state.offer([job, job].into_iter()),
                _ => {
                    let offers = state.offers();
                    self.newest = offers.iter().map(|offer| offer.0.0).fold(self.newest, u64::max);
                    for wanted in offers.iter().flat_map(|offer| [offer.0, offer.0, job]) {
                        state.steal(wanted);
                    }
                    Ok(())
                }
            };
            self.refused.fetch_add(outcome.is_err().into(), std::sync::atomic::Ordering::Relaxed);
        }
    }
}

impl Policy<State> for Monkey {
    fn name(&self) -> &str {
        "monkey"
    }

    fn start(&mut self, state: &mut Box<State>) -> Result<(), StartFailure> {
        self.play(state);
        Ok(())
    }
}

impl Scheduler for Monkey {
    fn task_arrival(&mut self, state: &mut Box<State>, job: JobId, _: &Release) -> Result<Admission, Fault> {
        self.newest = job.0;
        self.play(state);
        Ok(if self.random.between(0, 9) == 0 { Admission::Rejected } else { Admission::BestEffort })
    }

    fn wake_up(&mut self, state: &mut Box<State>, _: WakeReason) -> Result<(), Fault> {
        self.play(state);
        // Now and then it faults, which may be in the middle of a theft.
        let fault = || state.insert(JobId(u64::MAX), 0).unwrap_err().by("monkey", "wake-up", state.now(), 0);
        (self.random.between(0, 999) == 0).then(fault).map_or(Ok(()), Err)
    }

    fn task_end(&mut self, state: &mut Box<State>, _: JobId, _: EndReason) -> Result<(), Fault> {
        self.play(state);
        Ok(())
    }
}

#[test]
fn no_sequence_of_calls_makes_the_kernel_break_a_rule() {
    let refused = std::sync::Arc::new(std::sync::atomic::AtomicU64::new(0));
    let (mut steals, mut completed, mut faults) = (0, 0, 0);
    for seed in 0..1500 {
        let (nodes, cpus, switch) = (1 + seed % 3, 1 + seed / 3 % 3, seed / 9 % 2);
        let mut text = format!(
            "unit = 'ns'\nhorizon = 200\nseed = {seed}\nnodes = {nodes}\ncpus = {cpus}\ncontext_switch = {switch}\n"
        );
        for (node, on_miss) in (0..nodes).flat_map(|node| [(node, "abort"), (node, "continue")]) {
            text += &format!("[[task]]\nnode = {node}\nwcet = 2\nperiod = 11\ndeadline = 15\non_miss = '{on_miss}'\n");
            text += &format!(
                "[[stream]]\nnode = {node}\nload = 0.3\nwcet = {{ uniform = [1, 4] }}\ndeadline = 9\non_miss = '{on_miss}'\n"
            );
        }
        let mut prepared = simulation(&Scenario::parse(&text).unwrap()).refereed().keep_jobs().prepare().unwrap();
        let monkey = |node: u64| Monkey {
            random: Random::new(seed, &node.to_string()),
            newest: 0,
            refused: Clone::clone(&refused),
        };
        prepared.schedulers = Ok((0..nodes).map(|node| Box::new(monkey(node)) as Box<dyn Scheduler>).collect());
        let result = prepared.run(&mut []).unwrap();
        assert_eq!(result.violations, Some(Vec::new()), "seed {seed}");
        let jobs = result.jobs.unwrap();
        assert!(jobs.iter().map(|job| job.id).eq(0..result.summary.released), "seed {seed}");
        completed += jobs.iter().filter(|job| job.outcome == Outcome::Completed).count();
        steals += result.cluster.map_or(0, |cluster| cluster.steals);
        faults += u32::from(result.fault.is_some());
    }
    let refused = refused.load(std::sync::atomic::Ordering::Relaxed);
    assert!(
        steals > 1000 && completed > 5000 && refused > 100_000 && faults > 20,
        "{steals} {completed} {refused} {faults}"
    );
}
