//! A link's capacity over time, and the recorded formats that give it.

use std::path::Path;

use serde::Deserialize;

use crate::error::Result;
use crate::input::Source;
use crate::time::{Time, Unit};

const MAHIMAHI_BITS: f64 = 1500.0 * 8.0;

/// The bits that can have passed by each instant, growing linearly between the points. It loops.
#[derive(Clone, Debug)]
pub(crate) struct Trace {
    /// From `(0, 0)` to the trace's end. Two points at one time are a burst.
    points: Vec<(Time, f64)>,
    /// The round trip that the file states.
    pub round_trip: Option<Time>,
}

#[derive(Deserialize)]
struct SabrePeriod {
    duration_ms: f64,
    bandwidth_kbps: f64,
    #[serde(default)]
    latency_ms: Option<f64>,
}

impl Trace {
    /// From lengths of time and the bits per second during each.
    pub fn of_periods(periods: impl IntoIterator<Item = (Time, f64)>) -> Trace {
        let mut end = (Time::ZERO, 0.0);
        let ends = periods.into_iter().map(|(length, rate)| {
            end = (end.0 + length, end.1 + rate * length.seconds());
            end
        });
        Trace { points: [(Time::ZERO, 0.0)].into_iter().chain(ends).collect(), round_trip: None }
    }

    /// Reads a Mahimahi, Sabre or Pensieve trace, which it tells apart by content.
    pub fn load(path: &Path) -> Result<Trace> {
        let source = Source::read(path)?;
        let trace = if source.text.trim_start().starts_with(['[', '{']) { sabre(&source)? } else { columns(&source)? };
        match trace.end() {
            (Time::ZERO, _) => Err(source.error("the trace covers no time")),
            (length, _) if length > Time::LIMIT => Err(source.error("the trace is longer than 36 years")),
            (_, bits) if bits < 1.0 => Err(source.error("the trace lets nothing through")),
            _ if trace.mean_rate() > 1e11 => {
                Err(source.error("its mean is over 100 Gbit/s; Pensieve's second column is Mbit/s"))
            }
            _ => Ok(trace),
        }
    }

    fn end(&self) -> (Time, f64) {
        self.points[self.points.len() - 1]
    }

    pub fn length(&self) -> Time {
        self.end().0
    }

    pub fn mean_rate(&self) -> f64 {
        self.end().1 / self.length().seconds()
    }

    /// The bits that can have passed before `time`.
    pub fn bits_before(&self, time: Time) -> f64 {
        let Some(earlier) = time.0.checked_sub(1) else { return 0.0 };
        let loops = Time(earlier) / self.length();
        let within = time - self.length() * loops;
        let next = self.points.partition_point(|point| point.0 < within);
        let ((from, low), (to, high)) = (self.points[next - 1], self.points[next]);
        loops as f64 * self.end().1 + low + (high - low) * ((within - from).0 as f64 / (to - from).0 as f64)
    }

    /// The first instant by which `bits` can have passed.
    pub fn time_of(&self, bits: f64) -> Time {
        let loops = ((bits / self.end().1).ceil() - 1.0).max(0.0);
        let within = (bits - loops * self.end().1).clamp(f64::MIN_POSITIVE, self.end().1);
        let next = self.points.partition_point(|point| point.1 < within);
        let ((from, low), (to, high)) = (self.points[next - 1], self.points[next]);
        self.length() * loops as u64 + from + Time::from_f64((to - from).0 as f64 * (within - low) / (high - low))
    }
}

fn sabre(source: &Source) -> Result<Trace> {
    if source.text.trim_start().starts_with('{') {
        let what = if source.text.contains("segment_sizes_bits") {
            "a Sabre movie, which describes a video"
        } else {
            "a JSON object"
        };
        return Err(source
            .error(format!("it is {what}; a Sabre trace is a list of duration_ms, bandwidth_kbps and latency_ms")));
    }
    let periods: Vec<SabrePeriod> = serde_json::from_str(&source.text)
        .map_err(|cause| source.error(format!("it is not a Sabre trace: {cause}")))?;
    let is_wrong = |period: &SabrePeriod| {
        [period.duration_ms, period.bandwidth_kbps, period.latency_ms.unwrap_or(0.0)].iter().any(|&value| value < 0.0)
    };
    if let Some(position) = periods.iter().position(is_wrong) {
        return Err(source.error(format!("period {} has a negative value", position + 1)));
    }
    let latencies: Vec<f64> = periods.iter().filter_map(|period| period.latency_ms).collect();
    let round_trip =
        (!latencies.is_empty()).then(|| Time::from_f64(latencies.iter().sum::<f64>() / latencies.len() as f64 * 1e6));
    let periods = periods.iter().map(|period| (Time::from_f64(period.duration_ms * 1e6), period.bandwidth_kbps * 1e3));
    Ok(Trace { round_trip, ..Trace::of_periods(periods) })
}

/// Mahimahi has one column, a millisecond at which a packet may pass. Pensieve has two: the second
/// at which an interval ends, and its Mbit/s.
fn columns(source: &Source) -> Result<Trace> {
    let mut points = vec![(Time::ZERO, 0.0)];
    let mut offset = 0;
    let mut width = None;
    let mut origin = None;
    for line in source.text.split_inclusive('\n') {
        let wrong = |message: String| source.error_at(offset..offset + line.trim_end().len(), message);
        let fields: Vec<&str> = line.split('#').next().unwrap_or_default().split_whitespace().collect();
        let (last_time, bits) = points[points.len() - 1];
        let time = |text, unit| Time::parse_rounding(text, unit).map(|parsed| parsed.0).map_err(&wrong);
        let point =
            match (&fields[..], (!fields.is_empty()).then(|| *width.get_or_insert(fields.len()))) {
                ([], _) => None,
                ([millisecond], Some(1)) if millisecond.bytes().all(|byte| byte.is_ascii_digit()) => {
                    let at = time(millisecond, Unit::Milliseconds)?;
                    if at > last_time {
                        points.push((at, bits));
                    }
                    Some((at, bits + MAHIMAHI_BITS))
                }
                ([second, megabits], Some(2)) => {
                    let rate = megabits.parse::<f64>().ok().filter(|rate| (0.0..1e9).contains(rate));
                    let rate = rate.ok_or_else(|| wrong(format!("`{megabits}` is not a number of Mbit/s")))?;
                    let at = time(second, Unit::Seconds)?;
                    let at =
                        at.0.checked_sub(origin.get_or_insert(at).0)
                            .map(Time)
                            .ok_or_else(|| wrong("times must not fall".into()))?;
                    Some((at, bits + rate * 1e6 * at.saturating_sub(last_time).seconds()))
                }
                _ => return Err(wrong(
                    "a trace's lines all hold one whole millisecond (Mahimahi), or all seconds and Mbit/s (Pensieve)"
                        .into(),
                )),
            };
        if point.is_some_and(|(at, _)| at < last_time) {
            return Err(wrong("times must not fall".into()));
        }
        points.extend(point);
        offset += line.len();
    }
    Ok(Trace { points, round_trip: None })
}
