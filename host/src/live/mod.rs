//! Drives a kernel on the real clock, with real processes. Linux only.
//!
//! Four kinds of thread keep everything slow away from dispatch. The dispatch thread owns the kernel
//! and the processes. The nursery starts and reaps processes. The control thread serves the socket,
//! and compiles and instantiates newcomers. The caller's thread takes the trace and reports.

mod child;
mod clock;
pub(crate) mod control;
mod desk;
mod dispatch;
mod guardian;
mod nursery;
mod process;
mod status;
pub(crate) mod watch;
mod worker;
mod workforce;

use std::path::PathBuf;
use std::sync::{Arc, Mutex, mpsc};

pub(crate) use clock::{Clock, Latencies, Mailbox};
use control::Server;
use dispatch::{Dispatcher, Report};
pub(crate) use guardian::{GUARDIAN_COMMAND, guard};
use status::Status;
pub(crate) use worker::{WORKER_COMMAND, work};

use crate::error::{Error, Result};
use crate::referee;
use crate::sandbox::{Plugin, Sandbox};
use crate::scenario::{Arrivals, Kind, Scenario, Task};
use crate::sim::{Observer, Prepared, RunResult};
use crate::time::Time;
use desk::Desk;

/// How often a plug-in's log allowance is renewed.
pub(crate) const LOG_PERIOD: Time = Time(60_000_000_000);

/// Swaps, failures and fallbacks are each listed up to this number, so that a run without end does not grow.
pub(crate) const MAX_LISTED: usize = 10_000;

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
    prepared
        .judged(referee::Clock::Real, observers, |prepared, observers| supervise(prepared, options, observers, tell))
}

fn supervise(
    mut prepared: Prepared,
    options: &Options,
    observers: &mut [&mut dyn Observer],
    tell: &(dyn Fn(News) + Sync),
) -> Result<RunResult> {
    prepared.contexts[0].real_time = true;
    // The dump of a fault shows the last calls.
    prepared.contexts[0].trace_calls = true;
    let context = prepared.contexts[0].clone();
    let placement = process::Placement::choose(context.cpus(), options.cpus.as_deref(), options.realtime)?;
    placement.keep_this_thread_off_the_jobs_cpus();

    let (mailbox, order_queue) = Mailbox::new()?;
    let status = Mutex::new(Status::new(&prepared));
    let desk = Arc::new(Desk { context, sandbox: options.sandbox.clone(), mailbox, status });
    let server = Server::start(options.socket.as_deref(), desk.clone())?;
    let (reports, report_queue) = mpsc::channel();
    let (mut kernels, booted) = prepared.boot();
    let mut fault = booted?;
    let mut end = Time::ZERO;

    if let Some(kernel) = kernels.pop() {
        let workforce = workforce::Workforce::hire(&prepared.scenario, &options.program, &placement)?;
        tell(News::Notice(&placement.describe()));
        tell(News::Notice(&format!("control socket: {}", server.path().display())));
        let channels = dispatch::Channels { orders: order_queue, mailbox: &desk.mailbox, reports };
        let dispatcher = Dispatcher::new(&prepared, kernel, workforce, options, channels);
        (end, fault) = std::thread::scope(|scope| {
            let _watcher = options.watched.as_deref().map(|file| {
                let settings = prepared.plugins[0].settings();
                watch::start(scope, file, settings, &*desk, |notice| tell(News::Notice(notice)))
            });
            let dispatching = scope.spawn(|| {
                placement.make_this_thread_the_dispatcher();
                dispatcher.run(fault.take())
            });
            for report in report_queue {
                if let Report::Events(now, events) = &report {
                    events
                        .iter()
                        .for_each(|event| observers.iter_mut().for_each(|observer| observer.observe(*now, 0, event)));
                    tell(News::Time(*now));
                }
                let notice = desk.status().take(report, &server);
                notice.iter().flat_map(|notice| notice.lines()).for_each(|line| tell(News::Notice(line)));
            }
            dispatching.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        });
    }
    drop(server);
    let status = std::mem::replace(&mut *desk.status(), Status::new(&prepared));
    Ok(status.into_result(&prepared, &placement, end, fault))
}
