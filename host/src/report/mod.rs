//! Results for people to read.

pub(crate) mod first_miss;
pub(crate) mod gantt;
pub(crate) mod plan;
pub(crate) mod summary;
pub(crate) mod table;
