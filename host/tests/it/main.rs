//! The tests that use schedbox from outside, as its command or as a library. They are one program,
//! so that wasmtime is linked once.

mod authoring;
mod cache;
mod cluster;
mod containment;
mod docs;
mod grading;
mod guarantees;
#[cfg(target_os = "linux")]
mod live;
mod planning;
mod policies;
mod reports;
mod runs;
mod support;
mod swapping;
mod workloads;
