//! Each event of a run as a line of text, for debugging a plug-in.

use std::collections::HashMap;
use std::sync::Arc;

use super::SwapResult;
use crate::kernel::{Action, Admission, Call, EndReason, Event, JobId, Note, WakeReason};
use crate::scenario::Scenario;
use crate::text::printable;
use crate::time::{Time, Unit};

pub(crate) struct Narrator {
    scenario: Arc<Scenario>,
    names: HashMap<JobId, (u32, u64)>,
    /// Jobs that ended in this instant. The plug-in still talks about them.
    ended: (Time, Vec<JobId>),
    nameless: bool,
}

impl Narrator {
    pub fn new(scenario: Arc<Scenario>) -> Self {
        Narrator { scenario, names: HashMap::new(), ended: Default::default(), nameless: false }
    }

    /// One that writes U+0001 in the place of the job's name. No other text holds a control character.
    pub fn nameless(scenario: Arc<Scenario>) -> Self {
        Narrator { nameless: true, ..Narrator::new(scenario) }
    }

    fn name(&self, job: JobId) -> String {
        if self.nameless {
            return "\u{1}".into();
        }
        self.names.get(&job).map_or(format!("job {job}"), |&(task, index)| self.scenario.job_name(task as usize, index))
    }

    /// Calls to the plug-in begin with `→`, and what it does is indented under them.
    pub fn line(&mut self, now: Time, event: &Event) -> Option<String> {
        if std::mem::replace(&mut self.ended.0, now) != now {
            for job in self.ended.1.drain(..) {
                self.names.remove(&job);
            }
        }
        match *event {
            Event::Released { job, ref release } => self.names.extend([(job, (release.task, release.index))]),
            Event::Ended { job, .. } => self.ended.1.push(job),
            _ => {}
        }
        let number = |time| self.scenario.unit.number(time);
        Some(match *event {
            Event::Released { job, ref release } => {
                let wcet = release.wcet.map_or(String::new(), |wcet| format!(", wcet {}", number(wcet)));
                let deadline = release.deadline.map_or(String::new(), |due| format!(", deadline {}", number(due)));
                format!("{} arrives as job {job}{wcet}{deadline}", self.name(job))
            }
            Event::Started { job, cpu, .. } => format!("{} runs on CPU {cpu}", self.name(job)),
            Event::Stopped { job, preempted: true, .. } => format!("{} is preempted", self.name(job)),
            Event::Missed { job, .. } => format!("{} misses its deadline", self.name(job)),
            Event::Ended { job, outcome, .. } => format!("{} ends: {}", self.name(job), outcome.word()),
            Event::Revoked { job } => format!("{} loses its guarantee", self.name(job)),
            Event::Stolen { job, from, .. } => format!("{} comes from node {from}", self.name(job)),
            Event::Swapped { ref plugin } => format!("{} is swapped in", printable(plugin)),
            Event::Note(Note::Log(ref line)) => format!("    log: {}", printable(line)),
            Event::Note(Note::Figure(ref name, value)) => format!("    report({}, {value})", printable(name)),
            Event::Call(call) => format!("→ {}", self.call(call)),
            Event::Action(action) => format!("    {}", self.action(action)),
            Event::Stopped { .. } | Event::Guaranteed { .. } | Event::Browsed => return None,
        })
    }

    fn call(&self, call: Call) -> String {
        match call {
            Call::Start => "start()".into(),
            Call::TaskArrival(job) => format!("task-arrival({})", self.name(job)),
            Call::WakeUp(WakeReason::Point(id)) => format!("wake-up(point {id})"),
            Call::WakeUp(WakeReason::DeadlineMiss(job)) => format!("wake-up(deadline-miss {})", self.name(job)),
            Call::TaskEnd(job, EndReason::Completed) => format!("task-end({}, completed)", self.name(job)),
            Call::TaskEnd(job, EndReason::Aborted) => format!("task-end({}, aborted)", self.name(job)),
            Call::TaskEnd(job, EndReason::Stolen) => format!("task-end({}, stolen)", self.name(job)),
        }
    }

    fn action(&self, action: Action) -> String {
        let number = |time| self.scenario.unit.number(time);
        match action {
            Action::Insert(job, position) => format!("insert({}, {position})", self.name(job)),
            Action::Remove(job) => format!("remove({})", self.name(job)),
            Action::Dispatch => "dispatch()".into(),
            Action::DispatchAlways => "dispatch-always()".into(),
            Action::SetWakeUpPoint(at, id) => format!("set-wake-up-point({}, {id})", number(at)),
            Action::DeleteWakeUpPoint(at, id) => format!("delete-wake-up-point({}, {id})", number(at)),
            Action::Reject(job) => format!("reject({})", self.name(job)),
            Action::Guarantee(job) => format!("guarantee({})", self.name(job)),
            Action::Pin(job, Some(cpu)) => format!("pin({}, {cpu})", self.name(job)),
            Action::Pin(job, None) => format!("pin({}, none)", self.name(job)),
            Action::Offer(count) => format!("offer({})", crate::text::counted(count, "job")),
            Action::Steal(job) => format!("steal({})", self.name(job)),
            Action::Answer(Admission::Guaranteed) => "answers guaranteed".into(),
            Action::Answer(Admission::BestEffort) => "answers best-effort".into(),
            Action::Answer(Admission::Rejected) => "answers rejected".into(),
        }
    }
}

pub(crate) fn describe_swap(swap: &SwapResult, unit: Unit, nodes: usize) -> String {
    let (at, from, to) = (unit.show(swap.time), printable(&swap.from), printable(&swap.to));
    let place = if nodes > 1 { format!(" on node {}", swap.node) } else { String::new() };
    match &swap.failure {
        None => format!("At {at}{place}, {to} took over from {from}{}.", if swap.forced { ", by force" } else { "" }),
        Some(why) => {
            let stop = if why.ends_with('?') { "" } else { "." };
            format!("At {at}{place}, {from} carried on, because the swap to {to} failed: {}{stop}", printable(why))
        }
    }
}
