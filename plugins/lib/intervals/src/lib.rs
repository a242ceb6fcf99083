//! The arithmetic of slot shifting, shared by the plug-ins and by `schedbox plan`.
//!
//! It knows nothing of the SDK or the host. Times are nanoseconds.

pub mod demand;
pub mod table;
