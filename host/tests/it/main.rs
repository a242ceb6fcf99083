//! The tests that use schedbox from outside, as its command or as a library. They are one program,
//! so that wasmtime is linked once.

mod analysis;
mod authoring;
mod bounds;
mod building;
mod cache;
mod classes;
mod cluster;
mod congestion;
mod containment;
mod docs;
mod fairness;
mod formats;
mod found_files;
mod grading;
mod guarantees;
mod keys;
#[cfg(target_os = "linux")]
mod lab;
mod layering;
#[cfg(target_os = "linux")]
mod live;
mod locks;
mod models;
mod multiprocessor;
mod network;
mod outputs;
mod planning;
mod policies;
mod python;
mod release;
mod reports;
mod runs;
mod sdks;
#[cfg(target_os = "linux")]
mod shaping;
mod simso;
mod streaming;
mod support;
mod swapping;
mod sweeping;
#[cfg(target_os = "linux")]
mod system_limits;
mod workbench;
mod workloads;
