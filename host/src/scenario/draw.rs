//! Times and values that may differ from job to job.

use super::Random;
use crate::time::Time;

/// A time that may differ from job to job.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Draw {
    Fixed(Time),
    /// Used in turn, over and over.
    List(Vec<Time>),
    Random {
        shape: Shape,
        min: Option<Time>,
        max: Option<Time>,
        step: Option<Time>,
    },
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Shape {
    Uniform(Time, Time),
    Normal {
        mean: Time,
        deviation: Time,
    },
    Exponential {
        mean: Time,
    },
    /// A uniform multiple of the job's WCET.
    TimesWcet(f64, f64),
}

impl Draw {
    /// Uniform between two times, or fixed if they are equal.
    pub fn between(low: Time, high: Time) -> Draw {
        if low == high {
            Draw::Fixed(low)
        } else {
            Draw::Random { shape: Shape::Uniform(low, high), min: None, max: None, step: None }
        }
    }

    /// The gaps between random arrivals whose `work` loads a CPU by `load`. They keep to its step.
    pub fn poisson_gaps(work: &Draw, load: f64) -> Draw {
        let mean = Time::from_f64(work.mean(Time::ZERO) / load).max(Time(1));
        Draw::Random { shape: Shape::Exponential { mean }, min: None, max: None, step: work.step() }
    }

    pub fn fixed(&self) -> Option<Time> {
        if let Draw::Fixed(time) = self { Some(*time) } else { None }
    }

    pub fn is_random(&self) -> bool {
        matches!(self, Draw::Random { .. })
    }

    pub fn step(&self) -> Option<Time> {
        if let Draw::Random { step, .. } = self { *step } else { None }
    }

    /// The mean before `min`, `max` and `step` apply.
    pub fn mean(&self, wcet: Time) -> f64 {
        match self {
            Draw::Fixed(time) => time.0 as f64,
            Draw::List(times) => times.iter().map(|time| time.0 as f64).sum::<f64>() / times.len() as f64,
            Draw::Random { shape, .. } => match *shape {
                Shape::Uniform(low, high) => (low + high).0 as f64 / 2.0,
                Shape::Normal { mean, .. } | Shape::Exponential { mean } => mean.0 as f64,
                Shape::TimesWcet(low, high) => wcet.0 as f64 * (low + high) / 2.0,
            },
        }
    }

    /// The least and the most that it gives, before `step` applies.
    pub fn bounds(&self, wcet: Time) -> (Time, Time) {
        match self {
            Draw::Fixed(time) => (*time, *time),
            Draw::List(times) => {
                times.iter().fold((Time::NEVER, Time::ZERO), |(low, high), &time| (low.min(time), high.max(time)))
            }
            Draw::Random { shape, min, max, .. } => {
                let ends = match *shape {
                    Shape::Uniform(low, high) => [low, high],
                    Shape::TimesWcet(low, high) => [low, high].map(|factor| Time::from_f64(wcet.0 as f64 * factor)),
                    Shape::Normal { .. } | Shape::Exponential { .. } => [Time::ZERO, Time::LIMIT],
                };
                ends.map(|end| end.max(min.unwrap_or_default()).min(max.unwrap_or(Time::LIMIT))).into()
            }
        }
    }

    /// The length for job `index`: a whole number of steps, and at least one step or nanosecond.
    #[inline]
    pub fn length(&self, index: u64, wcet: Time, random: &mut Option<Box<Random>>) -> Time {
        if let Draw::Fixed(time) = self {
            return *time;
        }
        let time = self.unrounded(index, wcet, random);
        let step = self.step().unwrap_or(Time(1));
        step * ((time + Time(step.0 / 2)) / step).max(1)
    }

    /// `random` is there whenever the draw is random.
    pub fn unrounded(&self, index: u64, wcet: Time, random: &mut Option<Box<Random>>) -> Time {
        match (self, random) {
            (Draw::Fixed(time), _) => *time,
            (Draw::List(times), _) => times[(index % times.len() as u64) as usize],
            (Draw::Random { .. }, None) => Time::from_f64(self.mean(wcet)),
            (Draw::Random { shape, min, max, step }, Some(random)) => {
                let time = match *shape {
                    Shape::Uniform(low, high) => {
                        let step = step.unwrap_or(Time(1));
                        low + step * random.between(0, (high - low) / step)
                    }
                    Shape::Normal { mean, deviation } => {
                        Time::from_f64(mean.0 as f64 + deviation.0 as f64 * random.normal())
                    }
                    Shape::Exponential { mean } => Time::from_f64(mean.0 as f64 * random.exponential()),
                    Shape::TimesWcet(low, high) => Time::from_f64(wcet.0 as f64 * random.uniform(low, high)),
                };
                time.max(min.unwrap_or_default()).min(max.unwrap_or(Time::LIMIT))
            }
        }
    }
}

/// What a job is worth if it finishes in time.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Worth {
    Fixed(f64),
    /// Whole numbers if both ends are.
    Uniform(f64, f64),
}

impl Worth {
    #[inline]
    pub fn draw(self, random: &mut Option<Box<Random>>) -> f64 {
        match (self, random) {
            (Worth::Fixed(value), _) | (Worth::Uniform(value, _), None) => value,
            (Worth::Uniform(low, high), Some(random)) if low.fract() == 0.0 && high.fract() == 0.0 => {
                random.between(low as u64, high as u64) as f64
            }
            (Worth::Uniform(low, high), Some(random)) => random.uniform(low, high),
        }
    }
}
