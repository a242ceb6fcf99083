//! rt-app workloads whose threads run, wait for a timer, and repeat.

use std::collections::{BTreeSet, HashSet};

use jsonc_parser::ast::{Object, ObjectProp, Value as Json};
use jsonc_parser::common::Ranged;

use crate::error::{Error, Result};
use crate::input::Source;
use crate::scenario::{
    Arrivals, Kind, MAX_CPUS, MAX_NAME_BYTES, MAX_TASKS, OnMiss, PolicyChoice, Scenario, Task, TimeDistribution, Value,
};
use crate::text::{listed, shortened};
use crate::time::{Time, Unit};

/// The most jobs that all threads' loops may spell out.
const MAX_LISTED_JOBS: usize = 1_000_000;
/// rt-app knows an event by how its key begins.
const OTHER_EVENTS: [&str; 13] = [
    "lock", "unlock", "wait", "signal", "broad", "sync", "barrier", "suspend", "resume", "mem", "iorun", "yield",
    "fork",
];
const THREAD_KEYS: [&str; 10] =
    ["instance", "loop", "phases", "policy", "priority", "cpus", "delay", "dl-runtime", "dl-period", "dl-deadline"];
/// What rt-app gives a real-time thread that names no priority.
const USUAL_PRIORITY: i64 = 10;

/// A loop of equal jobs.
struct Phase {
    work: Time,
    period: Time,
    /// `None` is for ever.
    loops: Option<usize>,
}

struct Reader<'a> {
    source: &'a Source,
    ignored: BTreeSet<String>,
    /// The named timers of the threads before this one, and of this one.
    taken_timers: HashSet<String>,
    timers: HashSet<String>,
    listed_jobs: usize,
}

/// Of repeated settings, rt-app keeps the last.
fn get<'a, 'b>(object: &'b Object<'a>, key: &str) -> Option<&'b ObjectProp<'a>> {
    object.properties.iter().rfind(|entry| entry.name.as_str() == key)
}

fn text<'b>(object: &'b Object, key: &str) -> Option<&'b str> {
    Some(&get(object, key)?.value.as_string_lit()?.value)
}

pub(super) fn read(source: &Source) -> Result<Scenario> {
    let parsed = jsonc_parser::parse_to_ast(&source.text, &Default::default(), &Default::default());
    let parsed = parsed.map_err(|error| {
        source.error_at(
            error.range().start..error.range().end,
            format!("this is not JSON as rt-app reads it: {}", error.kind()),
        )
    })?;
    let root = parsed.value.as_ref().and_then(Json::as_object);
    let Some((root, threads)) = root.and_then(|root| Some((root, get(root, "tasks")?.value.as_object()?))) else {
        return Err(source.error("this JSON is not an rt-app workload: it has no `tasks` object"));
    };
    let mut reader = Reader {
        source,
        ignored: BTreeSet::new(),
        taken_timers: HashSet::new(),
        timers: HashSet::new(),
        listed_jobs: 0,
    };
    let mut scenario = Scenario::empty(&source.path, Unit::Milliseconds);
    let global = get(root, "global").map(|global| reader.object(global)).transpose()?;
    let seconds = global.map_or(Ok(None), |global| reader.integer(global, "duration", -1..=1_000_000_000))?;
    scenario.horizon = seconds.filter(|&seconds| seconds > 0).map(|seconds| Unit::Seconds.one() * seconds as u64);

    let mut policies = BTreeSet::new();
    let mut affinities = Vec::new();
    let mut names = HashSet::new();
    for entry in &threads.properties {
        let thread = reader.object(entry)?;
        let policy = text(thread, "policy")
            .or(global.and_then(|global| text(global, "default_policy")))
            .unwrap_or("SCHED_OTHER");
        let instances = reader
            .integer(thread, "instance", 0..=MAX_TASKS.saturating_sub(scenario.tasks.len()) as i64)?
            .unwrap_or(1) as usize;
        let (task, cpus) = (reader.thread(entry, policy, instances)?, reader.cpus(thread)?);
        for instance in 0..instances {
            let name = if instances == 1 { task.name.clone() } else { format!("{}-{instance}", task.name) };
            if name.trim().is_empty() || name.len() > MAX_NAME_BYTES || !names.insert(name.clone()) {
                return Err(reader.error(entry, format!("needs a name of its own, of 1 to {MAX_NAME_BYTES} bytes")));
            }
            scenario.tasks.push(Task { name, ..task.clone() });
            affinities.push(cpus.clone());
        }
        policies.insert(policy);
    }
    place(&mut scenario, &affinities);
    let is_fixed = policies.iter().all(|policy| ["SCHED_FIFO", "SCHED_RR"].contains(policy));
    let is_partitioned = scenario.tasks.iter().all(|task| task.cpu.is_some());
    scenario.policy = PolicyChoice::named(if is_fixed {
        "fp"
    } else if is_partitioned {
        "p-edf"
    } else {
        "edf"
    });
    let unmodelled: Vec<String> = policies
        .iter()
        .filter(|&&policy| policy != if is_fixed { "SCHED_FIFO" } else { "SCHED_DEADLINE" })
        .map(|policy| shortened(policy, 40))
        .collect();
    let notices = [
        (
            !unmodelled.is_empty(),
            format!("{} is not modelled; the plug-in schedules every thread", listed(&unmodelled)),
        ),
        (
            scenario.tasks.iter().any(|task| !task.fields.is_empty()),
            "`dl-runtime` is a budget, which is not enforced; plug-ins get it as the field `dl_runtime_ns`".into(),
        ),
        (!reader.ignored.is_empty(), format!("not modelled: {}", listed(&Vec::from_iter(reader.ignored)))),
    ];
    scenario.notices.extend(notices.into_iter().filter(|notice| notice.0).map(|notice| notice.1));
    Ok(scenario)
}

/// The machine has the CPUs that the threads name.
fn place(scenario: &mut Scenario, affinities: &[BTreeSet<i64>]) {
    let all: Vec<i64> = affinities.iter().flatten().copied().collect::<BTreeSet<_>>().into_iter().collect();
    scenario.nodes[0].cpus = all.len().max(1) as u32;
    for (task, cpus) in scenario.tasks.iter_mut().zip(affinities).filter(|(_, cpus)| cpus.len() == 1 && all.len() > 1) {
        task.cpu = all.iter().position(|cpu| cpus.contains(cpu)).map(|cpu| cpu as u32);
    }
    if all.is_empty() {
        scenario.notices.push("the workload names no CPUs, so it gets one; --cpus gives it more".into());
    } else if affinities.iter().any(|cpus| (1..all.len()).contains(&cpus.len())) {
        scenario
            .notices
            .push("only `p-edf` and `p-rm` keep a thread to its CPU, and only a thread that names a single one".into());
    }
}

impl Reader<'_> {
    fn error(&self, entry: &ObjectProp, complaint: impl std::fmt::Display) -> Error {
        self.source.error_at(
            entry.name.start()..entry.name.end(),
            format!("`{}` {complaint}", shortened(entry.name.as_str(), 60)),
        )
    }

    fn object<'a, 'b>(&self, entry: &'b ObjectProp<'a>) -> Result<&'b Object<'a>> {
        entry.value.as_object().ok_or_else(|| self.error(entry, "must be an object"))
    }

    fn whole(&self, entry: &ObjectProp, value: &Json, range: std::ops::RangeInclusive<i64>) -> Result<i64> {
        let number =
            value.as_number_lit().and_then(|number| number.value.parse().ok()).filter(|number| range.contains(number));
        number.ok_or_else(|| {
            self.error(entry, format!("must be a whole number from {} to {}", range.start(), range.end()))
        })
    }

    fn integer(&self, object: &Object, key: &str, range: std::ops::RangeInclusive<i64>) -> Result<Option<i64>> {
        get(object, key).map(|entry| self.whole(entry, &entry.value, range)).transpose()
    }

    fn microseconds(&self, entry: &ObjectProp) -> Result<Time> {
        Ok(Unit::Microseconds.one() * self.whole(entry, &entry.value, 0..=i32::MAX.into())? as u64)
    }

    /// `None` for 0 too, which rt-app takes as unset.
    fn time(&self, object: &Object, key: &str) -> Result<Option<Time>> {
        Ok(get(object, key).map(|entry| self.microseconds(entry)).transpose()?.filter(|&time| time > Time::ZERO))
    }

    fn loops(&self, object: &Object, usual: i64) -> Result<Option<usize>> {
        Ok(self.integer(object, "loop", -1..=i32::MAX.into())?.unwrap_or(usual).try_into().ok())
    }

    fn cpus(&self, thread: &Object) -> Result<BTreeSet<i64>> {
        let Some(entry) = get(thread, "cpus") else { return Ok(BTreeSet::new()) };
        let list = entry.value.as_array().ok_or_else(|| self.error(entry, "must be a list"))?;
        list.elements.iter().map(|cpu| self.whole(entry, cpu, 0..=i64::from(MAX_CPUS) - 1)).collect()
    }

    /// Reads the events of `object`, whose other keys are `settings`.
    fn phase(
        &mut self,
        thread: &ObjectProp,
        object: &Object,
        settings: &[&str],
        loops: Option<usize>,
    ) -> Result<Phase> {
        let not_periodic = |reader: &Self, why: &str| reader.error(thread, format!("is not periodic: {why}"));
        let (mut work, mut period) = (Time::ZERO, None);
        for entry in object.properties.iter().filter(|entry| !settings.contains(&entry.name.as_str())) {
            let key = entry.name.as_str();
            if key.starts_with("run") {
                work += self.microseconds(entry)?;
            } else if key.starts_with("timer") {
                let timer = self.object(entry)?;
                self.timers.extend(text(timer, "ref").filter(|name| !name.starts_with("unique")).map(String::from));
                if self.time(timer, "period")?.is_some_and(|length| period.replace(length).is_some()) {
                    return Err(not_periodic(self, "it waits for two timers in one loop"));
                }
            } else if key.starts_with("sleep") {
                if self.microseconds(entry)? > Time::ZERO {
                    return Err(not_periodic(self, "it uses `sleep`, so its releases depend on how it is scheduled"));
                }
            } else if let Some(event) = OTHER_EVENTS.iter().find(|event| key.starts_with(**event)) {
                return Err(not_periodic(
                    self,
                    &format!("it uses `{event}`, and only `run`, `runtime` and `timer` are read"),
                ));
            } else {
                self.ignored.insert(format!("`{}`", shortened(key, 40)));
            }
        }
        match period {
            None => Err(not_periodic(self, "it has no `timer` with a period")),
            Some(_) if work == Time::ZERO => Err(self.error(thread, "has a loop with no `run`")),
            Some(period) => Ok(Phase { work, period, loops }),
        }
    }

    fn phases(&mut self, entry: &ObjectProp) -> Result<Vec<Phase>> {
        let thread = self.object(entry)?;
        let Some(phases) = get(thread, "phases") else {
            return Ok(vec![self.phase(entry, thread, &THREAD_KEYS, Some(1))?]);
        };
        let unknown =
            thread.properties.iter().map(|entry| entry.name.as_str()).filter(|key| !THREAD_KEYS.contains(key));
        self.ignored.extend(unknown.map(|key| format!("`{}` beside `phases`", shortened(key, 40))));
        let phases = &self.object(phases)?.properties;
        let read = |phase| {
            let phase = self.object(phase)?;
            self.phase(entry, phase, &["loop"], self.loops(phase, 1)?)
        };
        phases.iter().map(read).filter(|phase| !phase.as_ref().is_ok_and(|phase| phase.loops == Some(0))).collect()
    }

    fn thread(&mut self, entry: &ObjectProp, policy: &str, instances: usize) -> Result<Task> {
        let (thread, phases) = (self.object(entry)?, self.phases(entry)?);
        let timers = std::mem::take(&mut self.timers);
        if timers.into_iter().any(|timer| !self.taken_timers.insert(timer) || instances > 1) {
            return Err(self.error(entry, "is not periodic: it shares its timer with another thread"));
        }
        let Some(first) = phases.first() else { return Err(self.error(entry, "has no phases")) };
        let phases = if first.loops.is_none() { &phases[..1] } else { &phases[..] };
        let loops = self.loops(thread, -1)?.filter(|_| first.loops.is_some());
        if phases[1..].iter().any(|phase| phase.loops.is_none() || (loops.is_none() && phase.period != first.period)) {
            return Err(
                self.error(entry, "is not periodic: it never ends, and its phases differ in period or settle into one")
            );
        }
        let is_plain = loops.is_none() && phases.iter().all(|phase| phase.work == first.work);
        let round: usize = if is_plain { 0 } else { phases.iter().filter_map(|phase| phase.loops).sum() };
        self.listed_jobs = round
            .saturating_mul(loops.unwrap_or(1).max(1))
            .saturating_mul(instances.max(1))
            .saturating_add(self.listed_jobs);
        if self.listed_jobs > MAX_LISTED_JOBS {
            return Err(self.error(
                entry,
                format!("takes the counted loops past {MAX_LISTED_JOBS} jobs; write \"loop\": -1 and a duration"),
            ));
        }
        let jobs = || phases.iter().flat_map(|phase| std::iter::repeat_n(phase, phase.loops.unwrap_or(1)));
        let (wcet, period) = phases
            .iter()
            .fold((Time::ZERO, Time::NEVER), |(wcet, period), phase| (wcet.max(phase.work), period.min(phase.period)));
        let offset = self.time(thread, "delay")?.unwrap_or_default();
        let (kind, arrivals) = loops.map_or((Kind::Periodic, Arrivals::Periodic { offset }), |loops| {
            let periods = (0..loops).flat_map(|_| jobs()).map(|phase| phase.period);
            let times =
                periods.scan(offset, |next, period| Some(std::mem::replace(next, (*next + period).min(Time::LIMIT))));
            (Kind::Sporadic, Arrivals::At(times.collect()))
        });
        let is_real_time = ["SCHED_FIFO", "SCHED_RR"].contains(&policy);
        let priority = self.integer(thread, "priority", -20..=139)?.unwrap_or(USUAL_PRIORITY);
        let budget =
            self.time(thread, "dl-runtime")?.map(|budget| ("dl_runtime_ns".into(), Value::Integer(budget.0 as i64)));
        Ok(Task {
            kind,
            arrivals,
            actual: phases
                .iter()
                .any(|phase| phase.work != wcet)
                .then(|| TimeDistribution::List(jobs().map(|phase| phase.work).collect())),
            deadline: Some(TimeDistribution::Fixed(
                self.time(thread, "dl-deadline")?.or(self.time(thread, "dl-period")?).unwrap_or(period),
            )),
            priority: is_real_time.then_some(priority as i32),
            on_miss: OnMiss::Continue,
            fields: Vec::from_iter(budget),
            ..Task::periodic(entry.name.as_str(), wcet, period)
        })
    }
}
