//! Drives a kernel on the real clock, with real processes. Linux only.
//!
//! Four kinds of thread keep everything slow away from dispatch. The dispatch thread owns the kernel
//! and the processes. The spawner starts and reaps processes. The control thread serves the socket,
//! and compiles and instantiates newcomers. The caller's thread takes the trace and reports.

mod child;
mod dispatch;
mod guardian;
mod job_processes;
mod process;
mod requests;
mod spawner;
mod status;
mod worker;

use std::path::PathBuf;
use std::sync::{Arc, Mutex, mpsc};

use dispatch::{Dispatcher, Report};
pub(crate) use guardian::{GUARDIAN_COMMAND, guard};
use status::Status;
pub(crate) use worker::{WORKER_COMMAND, work};

use crate::control::{Mailbox, Server, watch};
use crate::error::{Error, Result};
use crate::referee;
use crate::run::{Prepared, RunResult};
use crate::sandbox::{Plugin, Sandbox};
use crate::scenario::{Arrivals, Kind, Scenario, Task};
use crate::time::Time;
use crate::trace::Observer;
use requests::RequestHandler;

pub(crate) struct Options {
    /// The `schedbox` command, which also serves as worker and guardian.
    pub program: PathBuf,
    pub sandbox: Arc<Sandbox>,
    /// The machine's CPU for each of the scenario's. `None` takes the last ones that may be used.
    pub cpus: Option<Vec<usize>>,
    pub realtime: bool,
    pub watchdog: Time,
    pub fallback: Plugin,
    pub socket: Option<PathBuf>,
    /// The first plug-in's file, if it is to be swapped in again whenever it changes.
    pub watched: Option<PathBuf>,
}

/// Adds the task that the jobs of `ctl submit` belong to. It must be the scenario's last.
pub(crate) fn accept_submissions(scenario: &mut Scenario) {
    let mut name = String::from("submitted");
    while scenario.tasks.iter().any(|task| task.name == name) {
        name.push('+');
    }
    scenario.tasks.push(Task::new(name, Kind::Aperiodic, Arrivals::At(Vec::new())));
}

/// What the caller hears while the run goes on.
pub(crate) enum News<'a> {
    Notice(&'a str),
    Time(Time),
}

pub(crate) fn run(
    prepared: Prepared,
    options: &Options,
    observers: &mut [&mut dyn Observer],
    tell: &(dyn Fn(News) + Sync),
) -> Result<RunResult> {
    if prepared.contexts.len() > 1 {
        return Err(Error::input("`live` runs one node, and this is a cluster").at(prepared.scenario.path.display()));
    }
    prepared.run_with_observers(referee::Clock::Real, observers, |prepared, observers| {
        supervise(prepared, options, observers, tell)
    })
}

fn supervise(
    mut prepared: Prepared,
    options: &Options,
    observers: &mut [&mut dyn Observer],
    tell: &(dyn Fn(News) + Sync),
) -> Result<RunResult> {
    prepared.measure_completions();
    // The dump of a fault shows the last calls.
    prepared.contexts[0].trace_calls = true;
    let context = prepared.contexts[0].clone();
    let placement = process::Placement::choose(context.cpus(), options.cpus.as_deref(), options.realtime)?;
    placement.keep_this_thread_off_the_jobs_cpus();

    let (mailbox, order_queue) = Mailbox::new()?;
    let status = Mutex::new(Status::new(&prepared));
    let handler = Arc::new(RequestHandler { context, sandbox: options.sandbox.clone(), mailbox, status });
    let server = Server::start(options.socket.as_deref(), handler.clone())?;
    let (reports, report_queue) = mpsc::channel();
    let mut booted = prepared.boot();
    let mut fault = crate::kernel::Failure::fault_of(booted.outcome)?;
    let mut end = Time::ZERO;

    if let Some(kernel) = booted.kernels.pop() {
        let processes = job_processes::JobProcesses::start(&prepared.scenario, &options.program, &placement)?;
        tell(News::Notice(&placement.describe()));
        tell(News::Notice(&format!("control socket: {}", server.path().display())));
        let channels = dispatch::Channels { orders: order_queue, mailbox: &handler.mailbox, reports };
        let dispatcher = Dispatcher::new(&prepared, processes, options, channels);
        (end, fault) = std::thread::scope(|scope| {
            let _watcher = options.watched.as_deref().map(|file| {
                let settings = prepared.plugins[0].settings();
                watch::start(scope, file, settings, &*handler, |notice| tell(News::Notice(notice)))
            });
            let dispatching = scope.spawn(|| {
                placement.make_this_thread_the_dispatcher();
                dispatcher.run(kernel, fault.take())
            });
            for report in report_queue {
                if let Report::Events(now, events) = &report {
                    events
                        .iter()
                        .for_each(|event| observers.iter_mut().for_each(|observer| observer.observe(*now, 0, event)));
                    tell(News::Time(*now));
                }
                let notice = handler.status().take(report, &server);
                notice.iter().flat_map(|notice| notice.lines()).for_each(|line| tell(News::Notice(line)));
            }
            dispatching.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        });
    }
    drop(server);
    let status = std::mem::replace(&mut *handler.status(), Status::new(&prepared));
    Ok(status.into_result(&prepared, &placement, end, fault))
}
