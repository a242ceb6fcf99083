//! The dispatch thread. It waits for nothing but the clock and its processes.
//!
//! The kernel sees releases, deadlines and wake-up points at their nominal times, however late the
//! thread wakes, and completions when they really happen. So plug-ins compute as in a simulation.

use std::collections::VecDeque;
use std::os::fd::AsFd;
use std::sync::mpsc::{Receiver, Sender};

use serde_json::{Value, json};

use super::workforce::Workforce;
use super::{Clock, LOG_PERIOD, Mailbox, Options};
use crate::kernel::{Event, Fault, FaultKind, Guarantees, JobId, Kernel, Outcome, Scheduler, StartFailure, Violation};
use crate::scenario::{Command, Release, Releases};
use crate::sim::{MAX_LIVE_JOBS, Prepared, SwapResult, newcomer};
use crate::time::Time;

/// Wake-up points come no sooner than this after the last instant. A plug-in that waits for the
/// last microsecond of a budget would otherwise keep the job from ever running that microsecond.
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
    kernel: Kernel,
    workforce: Workforce,
    options: &'a Options,
    channels: Channels<'a>,
    clock: Clock,
    horizon: Time,
    releases: Releases<'a>,
    /// The swaps of the command line, instantiated beforehand.
    timed_orders: VecDeque<(Time, Order)>,
    /// Reports wait until the processes have been dealt with.
    outbox: Vec<Report>,
    next_id: JobId,
    submitted: u64,
    /// For how long jobs have waited with every CPU idle, since one was last dispatched.
    stalled_for: Time,
    on_fallback: bool,
    log_renewed: Time,
}

impl<'a> Dispatcher<'a> {
    pub fn new(
        prepared: &'a Prepared,
        kernel: Kernel,
        workforce: Workforce,
        options: &'a Options,
        channels: Channels<'a>,
    ) -> Self {
        let timed_orders = prepared.swaps.iter().map(|swap| {
            let name = swap.plugin.name().into();
            let scheduler = newcomer(&swap.plugin, &prepared.contexts[0]);
            (
                swap.at,
                Order::Swap { name, scheduler, guarantees: swap.guarantees(), reply: std::sync::mpsc::channel().0 },
            )
        });
        Dispatcher {
            kernel,
            workforce,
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
    pub fn run(mut self, fault_at_start: Option<Fault>) -> (Time, Option<Fault>) {
        self.clock = Clock::start();
        self.outbox.push(Report::Began(self.clock));
        let fault = self.survive(fault_at_start.map_or(Ok(()), Err)).and_then(|()| self.serve()).err();
        self.kernel.finish();
        self.outbox.push(Report::Fuel(self.kernel.scheduler().fuel_used()));
        self.publish();
        (self.now(), fault)
    }

    fn now(&self) -> Time {
        self.kernel.state().now()
    }

    fn serve(&mut self) -> Result<(), Fault> {
        let mut order = None;
        self.instant(Time::ZERO, None)?;
        while self.now() < self.horizon {
            let due = self.next_due();
            let finish = self.workforce.finishes.iter().map(|finish| finish.at).min();
            let wait_until = if finish.is_some() || order.is_some() { Time::ZERO } else { due };
            let slept = wait_until > self.clock.now();
            let ready = self
                .clock
                .wait(wait_until, [self.channels.mailbox.as_fd()].into_iter().chain(self.workforce.sources()));
            let real = self.clock.now();
            self.workforce.collect(&ready[1..], self.clock);
            if ready[0] {
                self.channels.mailbox.reset();
            }
            order = order.or_else(|| self.channels.orders.try_recv().ok());

            let finish = self.workforce.finishes.iter().map(|finish| finish.at).min().unwrap_or(Time::NEVER);
            if due <= real || finish < due {
                self.outbox.extend((slept && due <= real.min(finish)).then(|| Report::WokeLate(real - due)));
                self.instant(due.min(finish).max(self.now()), None)?;
            } else if let Some(order) = order.take() {
                self.instant(real.max(self.now()), Some(order))?;
                // The bell may have rung once for several orders.
                self.channels.mailbox.ring();
            }
        }
        Ok(())
    }

    fn next_due(&mut self) -> Time {
        let now = self.now();
        let watchdog = self.kernel.is_stalled().then(|| now + self.options.watchdog.saturating_sub(self.stalled_for));
        let wake_up = self.kernel.next_wake_up().max(now + WAKE_UP_SPACING);
        let others = [self.kernel.next_deadline(), self.releases.next_time(), wake_up, self.horizon];
        others.into_iter().chain(watchdog).chain(self.timed_orders.front().map(|order| order.0)).min().unwrap_or(now)
    }

    /// One instant, in the kernel's order.
    fn instant(&mut self, now: Time, order: Option<Order>) -> Result<(), Fault> {
        if self.kernel.is_stalled() {
            self.stalled_for += now - self.now();
        }
        self.kernel.advance(now);
        self.workforce.measure(|job, executed| self.kernel.set_progress(job, executed));
        while let Some(position) = self.workforce.finishes.iter().position(|finish| finish.at <= now) {
            let finish = self.workforce.finishes.remove(position);
            self.kernel.set_progress(finish.job, finish.executed);
            let told =
                if finish.failure.is_some() { self.kernel.abort(finish.job) } else { self.kernel.complete(finish.job) };
            self.outbox.extend(finish.failure.map(|why| Report::JobFailed(finish.job, why)));
            self.survive(told)?;
        }
        self.persist(Kernel::miss_due)?;
        if now < self.horizon {
            self.schedule(order)?;
        }
        self.publish();
        Ok(())
    }

    fn schedule(&mut self, order: Option<Order>) -> Result<(), Fault> {
        let now = self.now();
        if self.stalled_for >= self.options.watchdog && self.kernel.is_stalled() {
            let cause = format!("it left every CPU idle for {} while jobs were ready (--watchdog)", self.stalled_for);
            let fault =
                Violation::new(FaultKind::Stalled, cause).by(self.kernel.scheduler().name(), "dispatch", now, 0);
            self.survive(Err(fault))?;
        }
        if now - self.log_renewed >= LOG_PERIOD {
            self.kernel.renew_log();
            self.log_renewed = now;
        }
        while let Some((_, order)) = self.timed_orders.pop_front_if(|order| order.0 <= now) {
            self.obey(order)?;
        }
        order.map_or(Ok(()), |order| self.obey(order))?;
        while let Some(release) = self.releases.pop(now) {
            self.arrive(&release, None)?;
        }
        self.persist(Kernel::wake_due)?;
        self.kernel.dispatch();
        Ok(())
    }

    fn arrive(&mut self, release: &Release, command: Option<Command>) -> Result<JobId, Fault> {
        let job = self.next_id;
        self.next_id.0 += 1;
        if self.kernel.state().live_count() >= MAX_LIVE_JOBS {
            self.kernel.turn_away(job, release);
            return Ok(job);
        }
        self.workforce.expect(job, release, command);
        let told = self.kernel.arrive(job, release);
        self.survive(told).map(|()| job)
    }

    fn obey(&mut self, order: Order) -> Result<(), Fault> {
        let now = self.now();
        match order {
            Order::Swap { name, scheduler, guarantees, reply } => {
                drop(reply.send(self.swap(name, scheduler, guarantees)))
            }
            Order::Submit { release, command, reply } => {
                let index = self.submitted;
                let deadline = release.deadline.map(|relative| now + relative);
                self.submitted += 1;
                let job = self.arrive(&Release { index, at: now, deadline, ..release }, command)?;
                let admission = match self.kernel.is_guaranteed(job) {
                    Some(true) => "guaranteed",
                    Some(false) => "best-effort",
                    None => "rejected",
                };
                let task = &self.kernel.state().context.scenario.tasks[release.task as usize].name;
                let answer =
                    json!({"id": job.0, "task": task, "index": index, "release_ns": now, "admission": admission});
                let _ = reply.send(Ok(answer));
            }
            Order::Stop(reply) => {
                self.horizon = now;
                let _ = reply.send(());
            }
        }
        Ok(())
    }

    fn swap(&mut self, to: String, newcomer: Newcomer, guarantees: Guarantees) -> SwapAnswer {
        let mut result = SwapResult::on(&self.kernel, to, guarantees);
        let began = self.clock.now();
        let (outcome, left_over) = match newcomer {
            Ok(mut scheduler) => (self.kernel.swap(&mut scheduler, guarantees), Some(scheduler)),
            Err(failure) => (Err(failure), None),
        };
        let pause = self.clock.now() - began;
        result.failure = outcome.err().map(|failure| failure.to_string());
        let answer = result.failure.clone().map_or(Ok(pause), Err);
        if answer.is_ok() {
            (self.stalled_for, self.on_fallback) = (Time::ZERO, false);
        }
        self.outbox.push(Report::Swap(result, pause, left_over.as_ref().map_or(0, |scheduler| scheduler.fuel_used())));
        (answer, left_over)
    }

    /// Repeats a step of the kernel until it gets through, with the fallback if need be.
    fn persist(&mut self, step: fn(&mut Kernel) -> Result<(), Fault>) -> Result<(), Fault> {
        while let Err(fault) = step(&mut self.kernel) {
            self.survive(Err(fault))?;
        }
        Ok(())
    }

    /// Has the fallback take over from a plug-in that faulted. The fault stands if that fails, or was the fallback's.
    fn survive(&mut self, outcome: Result<(), Fault>) -> Result<(), Fault> {
        let Err(fault) = outcome else { return Ok(()) };
        let fallback = &self.options.fallback;
        if self.on_fallback {
            return Err(fault);
        }
        self.publish();
        self.outbox.push(Report::Fault(fault.clone(), self.kernel.table()));
        let scheduler = newcomer(fallback, &self.kernel.state().context);
        self.swap(fallback.name().into(), scheduler, Guarantees::Revoke).0.map_err(|_| fault)?;
        self.on_fallback = true;
        Ok(())
    }

    /// Acts on the kernel's events, and only then lets the other threads know.
    fn publish(&mut self) {
        let (now, events) = (self.now(), self.kernel.events().split_off(0));
        self.workforce.apply(now, &events);
        for event in &events {
            match event {
                Event::Started { .. } => self.stalled_for = Time::ZERO,
                Event::Ended { task, outcome, .. } if *outcome != Outcome::Rejected => {
                    self.releases.job_ended(*task, now)
                }
                _ => {}
            }
        }
        let latencies = self.workforce.latencies.drain(..).map(Report::ReleaseToRunning);
        for report in self.outbox.drain(..).chain(latencies).chain([Report::Events(now, events)]) {
            let _ = self.channels.reports.send(report);
        }
    }
}
