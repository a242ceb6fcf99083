//! The dispatch thread. It waits for nothing but the clock and its processes.
//!
//! The kernel sees releases, deadlines and wake-up points at their nominal times, however late the
//! thread wakes, and completions when they really happen. So plug-ins compute as in a simulation.

use std::collections::VecDeque;
use std::os::fd::AsFd;
use std::sync::mpsc::{Receiver, Sender};

use serde_json::{Value, json};

use super::Options;
use super::job_processes::JobProcesses;
use crate::clock::Clock;
use crate::control::Mailbox;
use crate::kernel::{
    Driver, Fault, FaultKind, Finish, Guarantees, Kernel, Scheduler, StartFailure, Violation, run_instant,
};
use crate::run::{LOG_PERIOD, Prepared, SwapResult, instantiate_for_swap};
use crate::scenario::{Command, Release, Releases};
use crate::time::Time;
use crate::trace::{Event, JobId, Outcome};

/// Wake-up points come no sooner than this after the last instant.
const WAKE_UP_SPACING: Time = Time(50_000);

type Newcomer = Result<Box<dyn Scheduler>, StartFailure>;

/// How long dispatch paused or why the swap failed, and the plug-in that is left over.
type SwapAnswer = (Result<Time, String>, Option<Box<dyn Scheduler>>);

pub(super) enum Order {
    Swap { name: String, scheduler: Newcomer, guarantees: Guarantees, reply: Sender<SwapAnswer> },
    Submit { release: Release, command: Option<Command>, reply: Sender<Result<Value, String>> },
    Stop(Sender<()>),
}

pub(super) enum Report {
    Began(Clock),
    Events(Time, Vec<Event>),
    /// With the fuel of the plug-in that is left over.
    Swap(SwapResult, Time, u64),
    /// With the ids in the faulty plug-in's table.
    Fault(Fault, Vec<JobId>),
    JobFailed(JobId, String),
    WokeLate(Time),
    ReleaseToRunning(Time),
    Fuel(u64),
}

pub(super) struct Channels<'a> {
    pub orders: Receiver<Order>,
    pub mailbox: &'a Mailbox<Order>,
    pub reports: Sender<Report>,
}

pub(super) struct Dispatcher<'a> {
    processes: JobProcesses,
    options: &'a Options,
    channels: Channels<'a>,
    clock: Clock,
    horizon: Time,
    releases: Releases<'a>,
    /// The swaps of the command line, instantiated beforehand.
    timed_orders: VecDeque<(Time, Order)>,
    /// Reports wait until the processes have been dealt with.
    outbox: Vec<Report>,
    now: Time,
    /// The order that the present instant carries out.
    order: Option<Order>,
    /// The submitted job that is arriving, and who waits for its admission.
    submission: Option<(Release, Sender<Result<Value, String>>)>,
    next_id: JobId,
    submitted: u64,
    /// For how long jobs have waited with every CPU idle, since one was last dispatched.
    stalled_for: Time,
    on_fallback: bool,
    log_renewed: Time,
}

impl<'a> Dispatcher<'a> {
    pub fn new(prepared: &'a Prepared, processes: JobProcesses, options: &'a Options, channels: Channels<'a>) -> Self {
        let timed_orders = prepared.swaps.iter().map(|swap| {
            let name = swap.plugin.name().into();
            let scheduler = instantiate_for_swap(&swap.plugin, &prepared.contexts[0]).map_err(Into::into);
            (
                swap.at,
                Order::Swap { name, scheduler, guarantees: swap.guarantees(), reply: std::sync::mpsc::channel().0 },
            )
        });
        Dispatcher {
            now: Time::ZERO,
            order: None,
            submission: None,
            processes,
            options,
            channels,
            clock: Clock::start(),
            horizon: prepared.horizon,
            releases: Releases::new(&prepared.scenario, prepared.horizon, prepared.scenario.seed),
            timed_orders: timed_orders.collect(),
            outbox: Vec::new(),
            next_id: JobId(0),
            submitted: 0,
            stalled_for: Time::ZERO,
            on_fallback: false,
            log_renewed: Time::ZERO,
        }
    }

    /// Runs to the horizon or to a stop. Returns that time, and the fault that no fallback could take over from.
    pub fn run(mut self, mut kernel: Kernel, fault_at_start: Option<Fault>) -> (Time, Option<Fault>) {
        self.clock = Clock::start();
        self.outbox.push(Report::Began(self.clock));
        let started = fault_at_start.map_or(Ok(()), |fault| self.on_fault(&mut kernel, fault));
        let fault = started.and_then(|()| self.serve(&mut kernel)).err();
        kernel.finish();
        self.outbox.push(Report::Fuel(kernel.scheduler().fuel_used()));
        self.publish(&mut kernel);
        (self.now, fault)
    }

    fn serve(&mut self, kernel: &mut Kernel) -> Result<(), Fault> {
        let mut order = None;
        self.instant(kernel, Time::ZERO)?;
        while self.now < self.horizon {
            let due = self.next_due(kernel);
            let has_work = !self.processes.finishes.is_empty() || order.is_some();
            let wait_until = if has_work { Time::ZERO } else { due };
            let slept = wait_until > self.clock.now();
            let ready = self
                .clock
                .wait(wait_until, [self.channels.mailbox.as_fd()].into_iter().chain(self.processes.sources()));
            let real = self.clock.now();
            self.processes.collect(&ready[1..], self.clock);
            if ready[0] {
                self.channels.mailbox.reset();
            }
            order = order.or_else(|| self.channels.orders.try_recv().ok());

            let finish = self.processes.finishes.iter().map(|finish| finish.at).min().unwrap_or(Time::NEVER);
            if due <= real || finish < due {
                if slept && due <= real.min(finish) {
                    self.outbox.push(Report::WokeLate(real - due));
                }
                self.instant(kernel, due.min(finish))?;
            } else if order.is_some() {
                self.order = order.take();
                self.instant(kernel, real)?;
                // The bell may have rung once for several orders.
                self.channels.mailbox.ring();
            }
        }
        Ok(())
    }

    fn next_due(&self, kernel: &mut Kernel) -> Time {
        let watchdog = kernel.is_stalled().then(|| self.now + self.options.watchdog.saturating_sub(self.stalled_for));
        let timed_order = self.timed_orders.front().map(|order| order.0);
        let next = kernel.next_time_with_spacing(WAKE_UP_SPACING).min(self.releases.next_time()).min(self.horizon);
        watchdog.into_iter().chain(timed_order).fold(next, Time::min)
    }

    fn instant(&mut self, kernel: &mut Kernel, at: Time) -> Result<(), Fault> {
        let now = at.max(self.now);
        if kernel.is_stalled() {
            self.stalled_for += now - self.now;
        }
        self.now = now;
        run_instant(std::slice::from_mut(kernel), now, self)
    }

    fn swap(&mut self, kernel: &mut Kernel, to: String, newcomer: Newcomer, guarantees: Guarantees) -> SwapAnswer {
        let mut result = SwapResult::on(kernel, to, guarantees);
        let began = self.clock.now();
        let (outcome, left_over) = match newcomer {
            Ok(mut scheduler) => (kernel.swap(&mut scheduler, guarantees), Some(scheduler)),
            Err(failure) => (Err(failure), None),
        };
        let pause = self.clock.now() - began;
        result.failure = outcome.err().map(|failure| failure.to_string());
        let answer = result.failure.clone().map_or(Ok(pause), Err);
        if answer.is_ok() {
            self.stalled_for = Time::ZERO;
            self.on_fallback = false;
        }
        self.outbox.push(Report::Swap(result, pause, left_over.as_ref().map_or(0, |scheduler| scheduler.fuel_used())));
        (answer, left_over)
    }

    /// Carries out a swap or a stop. A submission waits for the arrivals.
    fn handle_order(&mut self, kernel: &mut Kernel, order: Order) {
        match order {
            Order::Swap { name, scheduler, guarantees, reply } => {
                let _ = reply.send(self.swap(kernel, name, scheduler, guarantees));
            }
            Order::Submit { .. } => self.order = Some(order),
            Order::Stop(reply) => {
                self.horizon = self.now;
                let _ = reply.send(());
            }
        }
    }

    /// Acts on the kernel's events, and only then lets the other threads know.
    fn publish(&mut self, kernel: &mut Kernel) {
        let (now, events) = (self.now, kernel.events().split_off(0));
        self.processes.apply(now, &events);
        for event in &events {
            match event {
                Event::Started { .. } => self.stalled_for = Time::ZERO,
                Event::Ended { task, outcome, .. } if *outcome != Outcome::Rejected => {
                    self.releases.job_ended(*task, now)
                }
                _ => {}
            }
        }
        let latencies = self.processes.latencies.drain(..).map(Report::ReleaseToRunning);
        for report in self.outbox.drain(..).chain(latencies).chain([Report::Events(now, events)]) {
            let _ = self.channels.reports.send(report);
        }
    }
}

impl Driver for Dispatcher<'_> {
    type Stop = Fault;

    fn measure(&mut self, kernel: &mut Kernel) {
        self.processes.measure(|job, executed| kernel.set_progress(job, executed));
    }

    fn next_finish(&mut self, now: Time) -> Option<Finish> {
        let position = self.processes.finishes.iter().position(|exit| exit.at <= now)?;
        let exit = self.processes.finishes.remove(position);
        let finish = Finish { job: exit.job, executed: exit.executed, succeeded: exit.failure.is_none() };
        self.outbox.extend(exit.failure.map(|why| Report::JobFailed(exit.job, why)));
        Some(finish)
    }

    fn is_over(&self, now: Time) -> bool {
        now >= self.horizon
    }

    fn swap_due(&mut self, nodes: &mut [Kernel], now: Time) -> Result<(), Fault> {
        let kernel = &mut nodes[0];
        if self.stalled_for >= self.options.watchdog && kernel.is_stalled() {
            let cause = format!("it left every CPU idle for {} while jobs were ready (--watchdog)", self.stalled_for);
            let fault = Violation::new(FaultKind::Stalled, cause).by(kernel.scheduler().name(), "dispatch", now, 0);
            self.on_fault(kernel, fault)?;
        }
        if now - self.log_renewed >= LOG_PERIOD {
            kernel.renew_log();
            self.log_renewed = now;
        }
        while let Some((_, order)) = self.timed_orders.pop_front_if(|order| order.0 <= now) {
            self.handle_order(kernel, order);
        }
        if let Some(order) = self.order.take() {
            self.handle_order(kernel, order);
        }
        Ok(())
    }

    fn next_arrival(&mut self, now: Time) -> Option<(JobId, Release)> {
        let (release, command) = if let Some(Order::Submit { release, command, reply }) = self.order.take() {
            let deadline = release.deadline.map(|relative| now + relative);
            let release = Release { index: self.submitted, at: now, deadline, ..release };
            self.submitted += 1;
            self.submission = Some((release, reply));
            (release, command)
        } else {
            (self.releases.pop(now)?, None)
        };
        let job = self.next_id;
        self.next_id.0 += 1;
        self.processes.expect(job, &release, command);
        Some((job, release))
    }

    fn after_arrival(&mut self, kernel: &Kernel, job: JobId) {
        let Some((release, reply)) = self.submission.take() else { return };
        let admission = match kernel.is_guaranteed(job) {
            Some(true) => "guaranteed",
            Some(false) => "best-effort",
            None => "rejected",
        };
        let task = &kernel.state().context.scenario.tasks[release.task as usize].name;
        let answer = json!({"id": job.0, "task": task, "index": release.index, "release_ns": release.at, "admission": admission});
        let _ = reply.send(Ok(answer));
    }

    /// Has the fallback take over. The fault stands if that fails, or if the fallback itself faulted.
    fn on_fault(&mut self, kernel: &mut Kernel, fault: Fault) -> Result<(), Fault> {
        if self.on_fallback {
            return Err(fault);
        }
        self.publish(kernel);
        self.outbox.push(Report::Fault(fault.clone(), kernel.table()));
        let fallback = &self.options.fallback;
        let scheduler = instantiate_for_swap(fallback, &kernel.state().context).map_err(Into::into);
        self.swap(kernel, fallback.name().into(), scheduler, Guarantees::Revoke).0.map_err(|_| fault)?;
        self.on_fallback = true;
        Ok(())
    }

    fn take_events(&mut self, nodes: &mut [Kernel], _now: Time) {
        self.publish(&mut nodes[0]);
    }
}
