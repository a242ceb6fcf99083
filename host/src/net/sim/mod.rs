//! Nodes that send to one receiver over a simulated link, packet by packet.

mod link;
mod network;
mod receiver;
mod recording;
mod result;
mod scenario;
mod source;
mod tcp;
mod trace;
mod wifi;

pub(crate) use network::News;
pub(crate) use receiver::ManagerChoice;
pub(crate) use recording::TraceUnits;
pub(crate) use result::{NetResult, Sample, Traffic};
pub(crate) use scenario::{NetScenario, USUAL_SHAPER_QUEUE};
