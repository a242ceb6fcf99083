//! Results for people to read.

pub(crate) mod analysis;
pub(crate) mod csv;
pub(crate) mod difference;
pub(crate) mod first_miss;
pub(crate) mod gantt;
pub(crate) mod html;
pub(crate) mod net;
pub(crate) mod perfetto;
pub(crate) mod plan;
pub(crate) mod plot;
pub(crate) mod summary;
pub(crate) mod svg;
pub(crate) mod table;
