//! The share of the CPU that the base system leaves to a server.

use schedbox_sdk::{Description, ParameterKind, Parameters, Setup, Time};

use crate::Base;

/// Rounding errors in sums of utilisations are far below this, and a nanosecond in a window is above it.
const TOLERANCE: f64 = 1e-13;

/// The latest deadline that a server gives. It keeps sums of times from overflowing.
const NEVER: Time = 1 << 62;

/// The share of the CPU that a server owns.
#[derive(Clone, Copy, Debug)]
pub struct Bandwidth(f64);

impl Bandwidth {
    /// Adds the `bandwidth` parameter.
    pub fn describe(summary: &str) -> Description {
        let help = "the server's share of the CPU (default: all that the periodic, sporadic and off-line tasks leave)";
        Description::new(summary).parameter("bandwidth", ParameterKind::Number, None, help)
    }

    /// Reads the parameter, and checks that the base system leaves that much in every window.
    pub fn new(setup: &Setup, base: &Base) -> Result<Self, String> {
        base.check_feasible()?;
        let left = (1.0 - base.peak_share()).max(0.0);
        let kinds = base.kinds();
        match setup.number("bandwidth") {
            Some(asked) if asked <= 0.0 || asked > 1.0 => Err("bandwidth must be above 0 and at most 1".into()),
            Some(asked) if asked > left + TOLERANCE => Err(format!(
                "bandwidth {asked} is more than the {left:.4} that the {kinds} tasks leave in their busiest window"
            )),
            Some(asked) => Ok(Bandwidth(asked)),
            None if left > TOLERANCE => Ok(Bandwidth(left)),
            None => Err(format!(
                "the {kinds} tasks leave no bandwidth in their busiest window; an off-line table can reserve some \
                 with `reserve`"
            )),
        }
    }

    /// When `work` is done at this share of the speed, beginning at `from`. Rounded up.
    pub fn deadline(self, from: Time, work: Time) -> Time {
        from.saturating_add((work as f64 / self.0 * (1.0 - TOLERANCE)).ceil() as Time).min(NEVER)
    }

    /// The work that this share does in `length`. Rounded down.
    pub fn budget(self, length: Time) -> Time {
        (length as f64 * self.0 * (1.0 + TOLERANCE)) as Time
    }
}
