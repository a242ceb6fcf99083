//! Real sockets, the real clock, and Linux's traffic control.

mod htb;
mod netlink;
pub(crate) mod reflect;
mod session;
pub(crate) mod shape;
mod socket;
pub(crate) mod stream;

pub(crate) use session::{Options, Report};
pub(crate) use socket::resolve;

/// Where a reflector listens unless told otherwise.
pub(crate) const USUAL_PROBE_PORT: u16 = 4790;
