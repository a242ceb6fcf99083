//! Giving the CPUs to the first jobs of the table.

use super::jobs::Slot;
use super::{Event, State};
use crate::time::Time;

#[derive(Clone, Copy)]
pub(super) struct Cpu {
    pub job: Option<Slot>,
    since: Time,
    /// When the context switch is over.
    pub progress_from: Time,
    pub completion: Time,
    /// Who gets it in the dispatch that is being worked out.
    next: Option<Slot>,
}

impl Cpu {
    pub const IDLE: Cpu =
        Cpu { job: None, since: Time::ZERO, progress_from: Time::ZERO, completion: Time::NEVER, next: None };
}

impl State {
    #[inline]
    pub(super) fn assign_cpus(&mut self) {
        if let [Cpu { job: running, .. }] = self.cpus[..] {
            let is_ready = |slot: &Slot| self.jobs[*slot].earlier.is_none();
            let front = self.table.front().copied().filter(is_ready);
            let first = front.or_else(|| self.table.iter().copied().find(is_ready));
            if first != running {
                self.stop(0, true);
                first.into_iter().for_each(|slot| self.start(0, slot));
            }
            return;
        }
        self.choose_for_several();
        for cpu in 0..self.cpus.len() {
            let Cpu { job, next, .. } = self.cpus[cpu];
            if job.is_some() && job != next {
                self.stop(cpu as u32, true);
            }
        }
        for cpu in 0..self.cpus.len() {
            if let (Some(next), None) = (self.cpus[cpu].next.take(), self.cpus[cpu].job) {
                self.start(cpu as u32, next);
            }
        }
    }

    /// Pinned jobs take their CPU. Of the others, a running job keeps its CPU, one that ran before
    /// returns to its last if that is free, and the rest take the lowest free ones.
    fn choose_for_several(&mut self) {
        let State { table, jobs, cpus, chosen, .. } = self;
        let mut room = cpus.len();
        for &slot in table.iter().filter(|&&slot| jobs[slot].earlier.is_none()) {
            match jobs[slot].pin {
                Some(cpu) if cpus[cpu as usize].next.is_some() => continue,
                Some(cpu) => cpus[cpu as usize].next = Some(slot),
                None => chosen.push(slot),
            }
            room -= 1;
            if room == 0 {
                break;
            }
        }
        let mut stays_unplaced = |slot: Slot, wish: Option<u32>| match wish.map(|cpu| &mut cpus[cpu as usize].next) {
            Some(next @ None) => next.replace(slot).is_some(),
            _ => true,
        };
        chosen.retain(|&slot| stays_unplaced(slot, jobs[slot].cpu));
        chosen.retain(|&slot| stays_unplaced(slot, jobs[slot].last_cpu));
        for (cpu, slot) in cpus.iter_mut().filter(|cpu| cpu.next.is_none()).zip(chosen.drain(..)) {
            cpu.next = Some(slot);
        }
    }

    #[inline]
    fn start(&mut self, cpu: u32, slot: Slot) {
        let job = &mut self.jobs[slot];
        let progress_from = self.now + self.context.scenario.context_switch;
        let completion =
            if self.context.real_time { Time::NEVER } else { progress_from + (job.release.actual - job.executed) };
        self.cpus[cpu as usize] = Cpu { job: Some(slot), since: self.now, progress_from, completion, next: None };
        job.cpu = Some(cpu);
        let migrated = job.last_cpu.replace(cpu).is_some_and(|last| last != cpu);
        State::record(&mut self.events, || Event::Started { job: job.id, task: job.release.task, cpu, migrated });
    }

    /// Takes a CPU's job off it. A job that only moves to another CPU is not preempted.
    #[inline]
    pub(super) fn stop(&mut self, cpu: u32, in_dispatch: bool) {
        let Cpu { job: Some(slot), since, progress_from, next, .. } = self.cpus[cpu as usize] else { return };
        self.cpus[cpu as usize] = Cpu { next, ..Cpu::IDLE };
        let preempted = in_dispatch && self.cpus.iter().all(|other| other.next != Some(slot));
        let job = &mut self.jobs[slot];
        job.executed += self.now.saturating_sub(progress_from);
        job.cpu = None;
        State::record(&mut self.events, || Event::Stopped {
            job: job.id,
            task: job.release.task,
            cpu,
            since,
            preempted,
        });
    }
}
