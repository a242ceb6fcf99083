//! How long a scenario runs when it does not say.

use super::{Arrivals, Scenario, Task};
use crate::intervals::table::cycle_of;
use crate::time::Time;

/// A default horizon ends after about this many periodic jobs.
const MAX_DEFAULT_JOBS: f64 = 1e6;

/// Random arrivals with no end get time for about this many jobs.
const RANDOM_JOBS: f64 = 1000.0;

impl Scenario {
    /// The scenario's horizon. Failing that, the hyperperiod plus the largest offset, and time for
    /// every listed job; with a notice if that had to be capped.
    pub(crate) fn horizon_or_default(&self) -> (Time, Option<String>) {
        if let Some(horizon) = self.horizon {
            return (horizon, None);
        }
        let periods = self.tasks.iter().filter_map(Task::table_period).map(|period| period.0);
        let hyperperiod = cycle_of(periods.clone()).map_or(Time::NEVER, |(cycle, _)| Time(cycle));
        let periodic_end = hyperperiod + self.tasks.iter().map(Task::offset).max().unwrap_or_default();

        let work =
            |task: &Task| task.actual.as_ref().or(task.wcet.as_ref()).map_or(0.0, |draw| draw.mean(task.fixed_wcet()));
        let listed = self.tasks.iter().filter_map(|task| match &task.arrivals {
            Arrivals::At(times) => Some((task, *times.last()?, times.len())),
            _ => None,
        });
        let backlog = Time::from_f64(listed.clone().map(|(task, _, count)| work(task) * count as f64).sum());
        let listed_end = listed.map(|(task, last, _)| last + task.fixed_deadline().unwrap_or(backlog)).max();
        let random_end = self.tasks.iter().filter_map(|task| match &task.arrivals {
            Arrivals::Random { until: Some(until), .. } => Some(*until),
            Arrivals::Random { gap, from, .. } => Some(*from + Time::from_f64(gap.mean(Time::ZERO) * RANDOM_JOBS)),
            _ => None,
        });
        let wanted = random_end.chain(listed_end).fold(periodic_end, Time::max);

        let jobs_per_nanosecond: f64 = periods.map(|period| 1.0 / period as f64).sum();
        let cap = Time::from_f64(MAX_DEFAULT_JOBS / jobs_per_nanosecond.abs());
        if wanted <= cap {
            return (wanted, self.hidden_overload());
        }
        let cap = (cap - cap % self.slot).max(self.slot.min(cap));
        let notice = format!(
            "there is no horizon, and a whole hyperperiod is too long, so the run stops at {}, after about a million \
             jobs; choose another end with --horizon",
            self.unit.show(cap)
        );
        (cap, Some(notice))
    }

    /// With offsets or long deadlines, an overload may cause its first miss only after the default horizon.
    fn hidden_overload(&self) -> Option<String> {
        let periodic = || self.tasks.iter().filter_map(|task| Some((task, task.table_period()?)));
        let load: f64 = periodic().map(|(task, period)| task.fixed_wcet().0 as f64 / period.0 as f64).sum();
        let is_slow_to_show =
            periodic().any(|(task, period)| task.offset() > Time::ZERO || task.fixed_deadline() > Some(period));
        let cpus: u32 = self.nodes.iter().map(|node| node.cpus).sum();
        let notice = format!(
            "the utilisation is {load:.2}, so misses may begin after the default horizon; look further with --horizon"
        );
        (is_slow_to_show && load > f64::from(cpus) + 1e-9).then_some(notice)
    }
}
