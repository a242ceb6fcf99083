//! The layer under every aperiodic plug-in.
//!
//! [`Base`] is the work known in advance, whether periodic tasks or an off-line table. [`Queue`]
//! runs it by EDF together with whatever a plug-in admits, and holds each job to its budget.
//! [`Shifter`] adds the interval table of slot shifting, and [`server`] is the frame of the plug-ins that have none.

mod bandwidth;
mod base;
mod queue;
pub mod server;
mod shifter;

pub use bandwidth::Bandwidth;
pub use base::{Base, is_base};
pub use queue::{Queue, Reserved, Ties};
pub use shifter::{Guarantee, Shifter, SlotShifting};
