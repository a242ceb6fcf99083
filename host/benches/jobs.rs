//! What one job costs: in the sandbox, under a native EDF, and in nothing but its crossings.
//!
//! `cargo xtask bench jobs` runs this and sets it beside SimSo.

use std::hint::black_box;

use criterion::{Criterion, SamplingMode, Throughput};
use schedbox::{Limits, Sandbox, Scenario, Simulation};
use wasmtime::{Config, Engine, Module, Store, component};

#[path = "workload.rs"]
mod workload;

/// The calls that `edf` makes for one job, and nothing else: two events, and one import.
const CALLS: &str = r#"
    (import "host" "insert" (func $insert (param i64 i32)))
    (func (export "arrival") (param i64 i64 i32 i32 i64 i32 i64 i32 i64 i32 i64 i32 i32 f64) (result i32)
        (call $insert (local.get 1) (i32.const 0)) (i32.const 1))
    (func (export "end") (param i64 i64 i32))"#;

/// A component around them, with a relay like the one that the sandbox adds.
const WRAPPER: &str = r#"
    (import "insert" (func $insert (param "job" u64) (param "position" u32)))
    (core func $low-insert (canon lower (func $insert)))
    (core instance $guest (instantiate $guest
        (with "host" (instance (export "insert" (func $low-insert))))))
    (core module $relay
        (func (export "arrival") (import "" "arrival")
            (param i64 i64 i32 i32 i64 i32 i64 i32 i64 i32 i64 i32 i32 f64) (result i32))
        (func (export "end") (import "" "end") (param i64 i64 i32)))
    (core instance $relay (instantiate $relay (with "" (instance $guest))))
    (func (export "arrival") (param "now" u64)
        (param "job" (tuple u64 u32 u8 u64 (option u64) (option u64) (option u64) (option s32) f64)) (result u8)
        (canon lift (core func $relay "arrival")))
    (func (export "end") (param "now" u64) (param "job" u64) (param "reason" u8) (canon lift (core func $relay "end")))"#;

type Job = (u64, u32, u8, u64, Option<u64>, Option<u64>, Option<u64>, Option<i32>, f64);
type FlatArrival = (u64, u64, u32, u32, u64, u32, u64, u32, u64, u32, u64, u32, i32, f64);

const FUEL: u64 = 1000;

fn simulations(criterion: &mut Criterion) -> schedbox::Result<()> {
    let edf = Sandbox::new(Limits::default())?.load("edf")?;
    let mut group = criterion.benchmark_group("jobs");
    group.sample_size(10).sampling_mode(SamplingMode::Flat);
    for (tasks, cpus) in workload::SHAPES {
        let simulation = Simulation::new(&Scenario::parse(&workload::scenario(tasks, cpus, 500_000))?, edf.clone());
        let (sandboxed, native) = (simulation.clone().run()?, simulation.clone().run_native_edf()?);
        assert!(sandboxed.fault.is_none() && sandboxed.tasks == native.tasks, "the two must do the same work");
        group.throughput(Throughput::Elements(sandboxed.summary.released));
        group.bench_function(format!("sandboxed-{tasks}-{cpus}"), |bencher| bencher.iter(|| simulation.clone().run()));
        group.bench_function(format!("native-{tasks}-{cpus}"), |bencher| {
            bencher.iter(|| simulation.clone().run_native_edf())
        });
    }
    Ok(())
}

fn crossings(criterion: &mut Criterion) -> wasmtime::Result<()> {
    let engine = Engine::new(Config::new().consume_fuel(true))?;
    let mut store = Store::new(&engine, ());
    store.set_fuel(FUEL)?;
    let mut group = criterion.benchmark_group("jobs");
    group.throughput(Throughput::Elements(1));

    let mut linker = component::Linker::new(&engine);
    linker.root().func_wrap("insert", |_, _: (u64, u32)| Ok(()))?;
    let wasm = wat::parse_str(format!("(component (core module $guest {CALLS}) {WRAPPER})"))?;
    let instance = linker.instantiate(&mut store, &component::Component::new(&engine, wasm)?)?;
    let arrival = instance.get_typed_func::<(u64, Job), (u8,)>(&mut store, "arrival")?;
    let end = instance.get_typed_func::<(u64, u64, u8), ()>(&mut store, "end")?;
    let mut job = || {
        store.set_fuel(FUEL)?;
        arrival.call(&mut store, black_box((1, (1, 1, 0, 1, Some(9), Some(2), Some(9), None, 0.0))))?;
        store.set_fuel(FUEL)?;
        end.call(&mut store, black_box((3, 1, 0)))
    };
    job()?;
    group.bench_function("component-crossings", |bencher| bencher.iter(&mut job));

    let mut linker = wasmtime::Linker::new(&engine);
    linker.func_wrap("host", "insert", |_: u64, _: u32| ())?;
    let instance =
        linker.instantiate(&mut store, &Module::new(&engine, wat::parse_str(format!("(module {CALLS})"))?)?)?;
    let arrival = instance.get_typed_func::<FlatArrival, u32>(&mut store, "arrival")?;
    let end = instance.get_typed_func::<(u64, u64, u32), ()>(&mut store, "end")?;
    let mut job = || {
        store.set_fuel(FUEL)?;
        arrival.call(&mut store, black_box((1, 1, 1, 0, 1, 1, 9, 1, 2, 1, 9, 0, 0, 0.0)))?;
        store.set_fuel(FUEL)?;
        end.call(&mut store, black_box((3, 1, 0)))
    };
    job()?;
    group.bench_function("core-crossings", |bencher| bencher.iter(&mut job));
    Ok(())
}

fn main() -> wasmtime::Result<()> {
    let criterion = Criterion::default().warm_up_time(std::time::Duration::from_millis(500));
    let mut criterion = criterion.measurement_time(std::time::Duration::from_secs(2)).configure_from_args();
    simulations(&mut criterion)?;
    crossings(&mut criterion)
}
