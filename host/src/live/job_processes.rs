//! Makes real processes do what the kernel's events say, and tells when they are done.

use std::collections::{BTreeMap, HashMap};
use std::os::fd::BorrowedFd;
use std::path::Path;
use std::sync::Arc;

use nix::sys::signal::Signal;

use super::child::Worker;
use super::process::Placement;
use super::spawner::WorkerSpawner;
use super::worker::Launch;
use crate::clock::Clock;
use crate::error::{Error, Result};
use crate::scenario::{Command, Release, Scenario};
use crate::time::Time;
use crate::trace::{Event, JobId};

/// Blank workers that are ready before time 0, besides one for each CPU.
const SPARE_WORKERS: usize = 6;

/// A job's process has done its work, or has failed.
pub(super) struct Exit {
    pub job: JobId,
    pub at: Time,
    pub executed: Time,
    pub failure: Option<String>,
}

struct Assignment {
    release: Release,
    command: Option<Command>,
    /// From the job's first dispatch until it finishes.
    worker: Option<Worker>,
    /// The worker's CPU time before this job.
    baseline: Time,
    executed: Time,
    stopped: bool,
    /// The line for a persistent program that is still being launched.
    held_back: Option<String>,
    /// It was dispatched in the instant of its release, so its start measures the host's latency.
    immediate: bool,
}

pub(super) struct JobProcesses {
    scenario: Arc<Scenario>,
    cpus: Vec<usize>,
    jobs: HashMap<JobId, Assignment>,
    /// The jobs that have a worker, and whether each is running.
    jobs_with_worker: BTreeMap<JobId, bool>,
    idle_workers: Vec<Worker>,
    /// Persistent programs between jobs, by task.
    waiting: Vec<(u32, Worker)>,
    /// Spares that the spawner has been asked for, and that have not been taken yet.
    ordered: usize,
    pub finishes: Vec<Exit>,
    /// The times from release to running that have been measured and not yet reported.
    pub latencies: Vec<Time>,
    /// Last, so that it outlives the workers.
    spawner: WorkerSpawner,
}

impl JobProcesses {
    /// Starts the spare workers and the persistent programs.
    pub fn start(scenario: &Arc<Scenario>, program: &Path, placement: &Placement) -> Result<JobProcesses> {
        let (spawner, cpus) = (WorkerSpawner::open(program, placement)?, placement.cpus.clone());
        let mut processes = JobProcesses {
            scenario: scenario.clone(),
            cpus,
            jobs: HashMap::new(),
            jobs_with_worker: BTreeMap::new(),
            idle_workers: Vec::new(),
            waiting: Vec::new(),
            ordered: 0,
            finishes: Vec::new(),
            latencies: Vec::new(),
            spawner,
        };
        let fresh = |processes: &JobProcesses| {
            processes.spawner.order();
            processes.spawner.take().map_err(|cause| Error::system("start a worker process", cause))
        };
        for (index, task) in (0..).zip(&scenario.tasks) {
            if let Some(command) = task.command.as_ref().filter(|command| command.persistent) {
                let mut worker = fresh(&processes)?;
                // If it cannot be launched, its first job reports that.
                if processes.launch(&mut worker, command, index, None).is_ok() {
                    Clock::start().wait(Time(1_000_000_000), worker.sources());
                    worker.receive();
                    processes.waiting.push((index, worker));
                }
            }
        }
        for _ in 0..SPARE_WORKERS + processes.cpus.len() {
            processes.idle_workers.push(fresh(&processes)?);
        }
        Ok(processes)
    }

    /// Must come before the job's arrival is applied.
    pub fn expect(&mut self, job: JobId, release: &Release, own_command: Option<Command>) {
        let command = own_command.or_else(|| self.scenario.tasks[release.task as usize].command.clone());
        let (baseline, executed) = (Time::ZERO, Time::ZERO);
        let assignment = Assignment {
            release: *release,
            command,
            worker: None,
            baseline,
            executed,
            stopped: false,
            held_back: None,
            immediate: false,
        };
        self.jobs.insert(job, assignment);
    }

    /// The measured CPU time of each running job.
    pub fn measure(&mut self, mut report: impl FnMut(JobId, Time)) {
        for (id, _) in self.jobs_with_worker.iter().filter(|(_, running)| **running) {
            let Some(job) = self.jobs.get_mut(id) else { continue };
            let measured = job.worker.as_mut().map_or(Time::ZERO, Worker::survey).saturating_sub(job.baseline);
            // What a built-in worker spends on its messages must not look like an overrun.
            let ceiling = if job.command.is_none() { job.release.actual - Time(1) } else { Time::NEVER };
            job.executed = job.executed.max(measured.min(ceiling));
            report(*id, job.executed);
        }
    }

    /// Stops, resumes, starts and kills processes as one instant's events say.
    pub fn apply(&mut self, now: Time, events: &[Event]) {
        for event in events {
            match *event {
                Event::Stopped { job, .. } => self.stop(job),
                Event::Started { job, cpu, .. } => {
                    if let Err(cause) = self.run_job(job, self.cpus[cpu as usize], now) {
                        self.finish(job, now, Some(format!("it cannot start: {cause}")), false);
                    }
                }
                Event::Ended { job, .. } => {
                    self.jobs_with_worker.remove(&job);
                    self.jobs
                        .remove(&job)
                        .and_then(|job| job.worker)
                        .into_iter()
                        .for_each(|worker| self.spawner.dismiss(worker));
                }
                _ => {}
            }
        }
        while self.idle_workers.len() + self.ordered < SPARE_WORKERS {
            self.spawner.order();
            self.ordered += 1;
        }
    }

    fn stop(&mut self, id: JobId) {
        if let Some(Assignment { worker: Some(worker), stopped, .. }) = self.jobs.get_mut(&id) {
            worker.signal(Signal::SIGSTOP);
            *stopped = true;
            self.jobs_with_worker.insert(id, false);
        }
    }

    fn run_job(&mut self, id: JobId, cpu: usize, now: Time) -> std::io::Result<()> {
        if self.finishes.iter().any(|finish| finish.job == id) {
            return Ok(());
        }
        let Some(mut job) = self.jobs.remove(&id) else { return Ok(()) };
        let started = match &mut job.worker {
            Some(worker) => {
                worker.pin(cpu);
                worker.signal(Signal::SIGCONT);
                job.stopped = false;
                Ok(())
            }
            None => self.begin(&mut job, cpu, now),
        };
        self.jobs_with_worker.extend(job.worker.is_some().then_some((id, true)));
        self.jobs.insert(id, job);
        started
    }

    fn begin(&mut self, job: &mut Assignment, cpu: usize, now: Time) -> std::io::Result<()> {
        let Release { task, index, at, deadline, actual, .. } = job.release;
        let resident = self.waiting.iter().position(|(owner, _)| *owner == task).filter(|_| job.command.is_some());
        let worker = match resident {
            Some(position) => self.waiting.swap_remove(position).1,
            None => self.idle_workers.pop().map_or_else(|| self.spare(), Ok)?,
        };
        let worker = job.worker.insert(worker);
        worker.pin(cpu);
        (job.baseline, job.immediate) = (worker.survey(), at == now);
        let Some(command) = &job.command else { return worker.send(&format!("burn {}\n", actual.0)) };
        let line = format!("{index} {} {}\n", at.0, deadline.map_or("-".into(), |deadline| deadline.0.to_string()));
        if resident.is_some() {
            // A program that has ended is reported with the reason, once that is noticed.
            return worker.send(&line).or(Ok(()));
        }
        job.held_back = command.persistent.then_some(line);
        self.launch(worker, command, task, Some(index).filter(|_| !command.persistent))
    }

    fn spare(&mut self) -> std::io::Result<Worker> {
        match self.ordered {
            0 => self.spawner.order(),
            _ => self.ordered -= 1,
        }
        self.spawner.take()
    }

    fn launch(&self, worker: &mut Worker, command: &Command, task: u32, index: Option<u64>) -> std::io::Result<()> {
        let mut environment = vec![("SCHEDBOX_TASK".into(), self.scenario.tasks[task as usize].name.clone())];
        environment.extend(index.map(|index| ("SCHEDBOX_INDEX".into(), index.to_string())));
        let folder = Path::new(".").join(self.scenario.folder());
        let launch = Launch { words: command.words.clone(), folder, environment, persistent: command.persistent };
        worker.launched = true;
        worker.send(&(serde_json::to_string(&launch)? + "\n"))
    }

    /// Two for each job that has a worker, in the order that [`collect`](Self::collect) expects.
    pub fn sources(&self) -> impl Iterator<Item = BorrowedFd<'_>> {
        self.jobs_with_worker.keys().filter_map(|id| self.jobs.get(id)?.worker.as_ref()).flat_map(Worker::sources)
    }

    /// Hears from the workers whose [`sources`](Self::sources) are `ready`.
    pub fn collect(&mut self, ready: &[bool], clock: Clock) {
        let readable = self.jobs_with_worker.keys().zip(ready.chunks(2)).filter(|(_, ready)| ready.contains(&true));
        for (id, ended) in readable.map(|(&id, ready)| (id, ready[0])).collect::<Vec<_>>() {
            if let Some((at, failure)) = self.read_worker_messages(id, ended, clock) {
                self.finish(id, at, failure, !ended);
            }
        }
    }

    /// When and how the job finished, if it has.
    fn read_worker_messages(&mut self, id: JobId, ended: bool, clock: Clock) -> Option<(Time, Option<String>)> {
        let job = self.jobs.get_mut(&id)?;
        let worker = job.worker.as_mut()?;
        // Read at most two lines (`started`, then `done` or `failed`), so that a program that keeps writing cannot
        // delay dispatch.
        for line in (0..2).map_while(|_| worker.receive()).collect::<Vec<_>>() {
            let (word, rest) = line.split_once(' ').unwrap_or((&line, ""));
            let mut stamps =
                rest.split(' ').filter_map(|stamp| stamp.parse().ok()).map(|stamp| clock.local(Time(stamp)));
            if let Some(start) = stamps.next().filter(|_| std::mem::take(&mut job.immediate)) {
                self.latencies.push(start.saturating_sub(job.release.at));
            }
            match word {
                "started" => job.held_back.take().into_iter().for_each(|line| drop(worker.send(&line))),
                "done" => return Some((stamps.next().unwrap_or(Time::NEVER).min(clock.now()), None)),
                "failed" => return Some((clock.now(), Some(if rest.is_empty() { "it failed" } else { rest }.into()))),
                _ => return Some((clock.now(), Some(format!("it answered {line:?} instead of done or failed")))),
            }
        }
        let (failure, total) = ended.then(|| worker.exit_report())?;
        job.executed = job.executed.max(total.saturating_sub(job.baseline));
        let runs_once = job.command.as_ref().is_some_and(|command| !command.persistent);
        Some((clock.now(), failure.or((!runs_once).then(|| "it exited before it had answered".into()))))
    }

    /// Frees the job's worker for another job if it is `alive` and of a kind that takes several.
    fn finish(&mut self, id: JobId, at: Time, failure: Option<String>, alive: bool) {
        self.jobs_with_worker.remove(&id);
        let Some(job) = self.jobs.get_mut(&id) else { return };
        if let Some(mut worker) = job.worker.take() {
            if alive {
                job.executed = job.executed.max(worker.survey().saturating_sub(job.baseline));
            }
            if job.stopped {
                worker.signal(Signal::SIGCONT);
            }
            match &job.command {
                None if alive && failure.is_none() => self.idle_workers.push(worker),
                Some(Command { persistent: true, .. }) if alive && failure.is_none() => {
                    self.waiting.push((job.release.task, worker))
                }
                _ => self.spawner.dismiss(worker),
            }
        }
        self.finishes.push(Exit { job: id, at, executed: job.executed, failure });
    }
}
