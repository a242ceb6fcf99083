//! The `kernel` interface of `wit/scheduler.wit`. A call that fails changes nothing.

use super::jobs::Slot;
use super::{Action, FaultKind, JobId, State, Violation};
use crate::scenario::Value;
use crate::text::counted;
use crate::time::Time;

type Result<T = ()> = std::result::Result<T, Violation>;

impl State {
    /// The job's slot while it is stored, or `None` once it is gone.
    #[inline]
    fn known(&self, call: &str, job: JobId) -> Result<Option<Slot>> {
        match self.jobs.find(job) {
            None if job >= self.unseen => {
                Err(Violation::new(FaultKind::UnknownJob, format!("{call}: no job {job} has arrived")))
            }
            slot => Ok(slot),
        }
    }

    #[inline]
    fn stored(&self, call: &str, job: JobId) -> Result<Slot> {
        self.known(call, job)?.ok_or_else(|| self.ended(call, job))
    }

    #[inline]
    pub(super) fn alive(&self, call: &str, job: JobId) -> Result<Slot> {
        self.known(call, job)?.filter(|&slot| !self.jobs[slot].ended).ok_or_else(|| self.ended(call, job))
    }

    fn ended(&self, call: &str, job: JobId) -> Violation {
        let elsewhere = if self.context.scenario.nodes.len() > 1 { " or is on another node" } else { "" };
        Violation::new(FaultKind::EndedJob, format!("{call}: job {job} has ended{elsewhere}"))
    }

    fn check_cpu(&self, call: &str, cpu: u32) -> Result {
        if (cpu as usize) < self.cpus.len() {
            return Ok(());
        }
        let cause = format!("{call}: there is no CPU {cpu}; they are numbered from 0 to {}", self.cpus.len() - 1);
        Err(Violation::new(FaultKind::NoSuchCpu, cause))
    }

    #[inline]
    pub fn insert(&mut self, job: JobId, position: u32) -> Result {
        let slot = self.alive("insert", job)?;
        if self.jobs[slot].in_table {
            let cause = format!("insert: job {job} is in the table already; remove it first to move it");
            return Err(Violation::new(FaultKind::AlreadyInTable, cause));
        }
        match position as usize {
            0 => self.table.push_front(slot),
            last if last == self.table.len() => self.table.push_back(slot),
            inside if inside < self.table.len() => self.table.insert(inside, slot),
            _ => {
                let cause = format!(
                    "insert: position {position}, but the table holds {}; does the plug-in still count one that \
                     has ended or was rejected?",
                    counted(self.table.len(), "job")
                );
                return Err(Violation::new(FaultKind::PositionPastEnd, cause));
            }
        }
        self.jobs[slot].in_table = true;
        self.trace(Action::Insert(job, position));
        Ok(())
    }

    pub fn remove(&mut self, job: JobId) -> Result {
        if let Some(slot) = self.known("remove", job)? {
            self.take_out_of_table(slot);
        }
        self.trace(Action::Remove(job));
        Ok(())
    }

    #[inline]
    pub fn dispatch(&mut self) {
        self.dispatch_requested = true;
        self.trace(Action::Dispatch);
    }

    pub fn dispatch_always(&mut self) {
        (self.dispatch_requested, self.dispatches_always) = (true, true);
        self.trace(Action::DispatchAlways);
    }

    pub fn set_wake_up_point(&mut self, at: Time, id: u64) -> Result {
        self.calendar.wake_ups.set("set-wake-up-point", self.now, at, id)?;
        self.trace(Action::SetWakeUpPoint(at, id));
        Ok(())
    }

    pub fn delete_wake_up_point(&mut self, at: Time, id: u64) {
        self.calendar.wake_ups.delete(at, id);
        self.trace(Action::DeleteWakeUpPoint(at, id));
    }

    pub fn reject(&mut self, job: JobId) -> Result {
        let slot = self.known("reject", job)?;
        self.trace(Action::Reject(job));
        if let Some(slot) = slot {
            self.drop_job(slot);
        }
        Ok(())
    }

    pub fn guarantee(&mut self, job: JobId) -> Result {
        let slot = self.alive("guarantee", job)?;
        self.trace(Action::Guarantee(job));
        if self.jobs[slot].fate.is_none() {
            self.promise(slot);
        }
        Ok(())
    }

    pub fn pin(&mut self, job: JobId, cpu: Option<u32>) -> Result {
        let slot = self.alive("pin", job)?;
        cpu.map_or(Ok(()), |cpu| self.check_cpu("pin", cpu))?;
        self.jobs[slot].pin = cpu;
        self.trace(Action::Pin(job, cpu));
        Ok(())
    }

    pub fn executed(&self, job: JobId) -> Result<Time> {
        Ok(self.progress(&self.jobs[self.stored("executed", job)?]))
    }

    pub fn running(&self, cpu: u32) -> Result<Option<JobId>> {
        self.check_cpu("running", cpu)?;
        Ok(self.cpus[cpu as usize].job.map(|slot| self.jobs[slot].id))
    }

    pub fn task_field(&self, number: u32, name: &str) -> Option<&Value> {
        self.field(*self.context.declared.get(number as usize)?, name)
    }

    pub fn job_field(&self, job: JobId, name: &str) -> Result<Option<&Value>> {
        Ok(self.field(self.jobs[self.stored("job-field", job)?].release.task, name))
    }

    fn field(&self, task: u32, name: &str) -> Option<&Value> {
        let fields = &self.context.scenario.tasks.get(task as usize)?.fields;
        fields.iter().find(|field| field.0 == name).map(|field| &field.1)
    }
}
