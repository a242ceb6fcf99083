//! Real-time schedulers and network rate policies as sandboxed WebAssembly components.
//!
//! Load a [`Scenario`], load a [`Plugin`] through a [`Sandbox`], run a [`Simulation`], and read
//! the [`RunResult`]:
//!
//! ```
//! use schedbox::{Limits, Sandbox, Scenario, Simulation, Swap, Time};
//!
//! let scenario = Scenario::parse("task = [{ wcet = 2, period = 5 }, { wcet = 4, period = 7 }]")?;
//! let sandbox = Sandbox::new(Limits::default())?;
//! let result = Simulation::new(&scenario, sandbox.load("rm")?)
//!     .swap(Swap::new(Time(10_000_000), sandbox.load("edf")?))
//!     .run()?;
//! assert_eq!(result.summary.missed, 1);
//! # Ok::<(), schedbox::Error>(())
//! ```

#![warn(missing_docs)]
// Some shared code serves only the Linux parts.
#![cfg_attr(not(target_os = "linux"), allow(dead_code, unused_imports))]

mod author;
#[doc(hidden)]
pub mod cli;
#[cfg(target_os = "linux")]
mod clock;
#[cfg(target_os = "linux")]
mod control;
mod error;
mod grade;
mod input;
/// The plug-ins' own interval table, so that `plan` shows exactly what they will build.
#[allow(dead_code)]
#[path = "../assets/intervals/lib.rs"]
mod intervals;
mod kernel;
#[cfg(target_os = "linux")]
mod live;
mod net;
mod offline;
mod output;
mod parallel;
mod rate;
mod rate_kernel;
mod referee;
mod report;
mod run;
mod sandbox;
mod scenario;
mod sim;
mod sweep;
mod text;
mod time;
mod trace;
mod workbench;

pub use error::{Error, ErrorKind, Result};
pub use kernel::{Fault, FaultKind};
pub use run::{
    Cluster, Curve, Deadlock, DeadlockedJob, Fallback, Figure, Interruption, InterruptionCause, JobFailure, JobResult,
    Latency, Live, LockUse, LostTime, Run, RunResult, Simulation, Summary, Swap, SwapResult, TaskResult,
};
pub use sandbox::{Limits, Plugin, Sandbox};
pub use scenario::Scenario;
pub use time::Time;
pub use trace::Outcome;
