//! Results for people to read.

pub(crate) mod analysis;
pub(crate) mod comparison;
#[cfg(target_os = "linux")]
pub(crate) mod control;
pub(crate) mod csv;
pub(crate) mod difference;
pub(crate) mod events;
mod first_miss;
pub(crate) mod gantt;
pub(crate) mod html;
mod inversion;
pub(crate) mod net;
mod perfetto;
pub(crate) mod plan;
pub(crate) mod plot;
pub(crate) mod plugin;
pub(crate) mod run;
pub(crate) mod stream;
pub(crate) mod summary;
pub(crate) mod svg;
pub(crate) mod table;
pub(crate) mod ties;
