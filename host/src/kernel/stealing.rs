//! The `stealing` interface of `wit/scheduler.wit`, and the hand-over of stolen jobs.
//!
//! The token holder takes from copies of the jobs on offer. No other node runs until each original
//! has been given up, so a job is never on two nodes, and never on none.

use super::jobs::{Fate, Job, Slot};
use super::{Action, Event, Fault, JobId, Kernel, State, Violation};
use crate::scenario::Release;
use crate::time::Time;

#[derive(Clone, Default)]
pub(super) struct Market {
    offered: Vec<JobId>,
    /// What the other nodes offer, with their numbers. Empty outside this node's turn.
    on_sale: Vec<(u32, Job)>,
    taken: Vec<(u32, JobId)>,
    /// It is this node's turn, and it has not looked at the offers yet.
    unread: bool,
}

impl State {
    /// The token rests for `token_slots` on each node, and is active in the first instant of that.
    pub fn next_turn(&self, earliest: Time) -> Time {
        let scenario = &self.context.scenario;
        let stay = scenario.slot * scenario.token_slots;
        let first = stay * self.context.node.into();
        let round = stay * scenario.nodes.len() as u64;
        first + round * earliest.saturating_sub(first).0.div_ceil(round.0)
    }

    pub fn offer(&mut self, jobs: impl Iterator<Item = JobId>) -> Result<(), Violation> {
        let offered: Vec<JobId> = jobs.map(|job| self.alive("offer", job).map(|_| job)).collect::<Result<_, _>>()?;
        let mut seen = std::collections::BTreeSet::new();
        self.market.offered = offered.into_iter().filter(|&job| seen.insert(job)).collect();
        self.trace(Action::Offer(self.market.offered.len()));
        Ok(())
    }

    /// The other nodes' jobs with their progress.
    pub fn offers(&mut self) -> Vec<(JobId, Release, Time)> {
        if std::mem::replace(&mut self.market.unread, false) {
            self.events.push(Event::Browsed);
        }
        self.market.on_sale.iter().map(|(_, job)| (job.id, job.release, job.executed)).collect()
    }

    pub fn steal(&mut self, id: JobId) -> bool {
        self.trace(Action::Steal(id));
        let Some(position) = self.market.on_sale.iter().position(|(_, job)| job.id == id) else { return false };
        let (from, job) = self.market.on_sale.remove(position);
        self.market.taken.push((from, id));
        self.events.push(Event::Stolen { job: id, task: job.release.task, from });
        self.store(Job { pin: None, last_cpu: None, ..job });
        true
    }

    fn for_sale(&self) -> impl Iterator<Item = (u32, Job)> {
        let jobs = self.market.offered.iter().filter_map(|&id| self.jobs.find(id)).map(|slot| &self.jobs[slot]);
        let free = |job: &&Job| job.release.movable && !job.guaranteed && !job.in_table && job.cpu.is_none();
        jobs.filter(free).map(|job| (self.context.node, job.clone()))
    }
}

impl Kernel {
    /// Step 5 for the node that holds the token: fires its wake-up points with the other nodes'
    /// offers in view, and then tells those nodes what it took.
    pub fn take_turn(nodes: &mut [Kernel], holder: usize) -> Result<(), Fault> {
        let others = nodes.iter().enumerate().filter(|(node, _)| *node != holder);
        let on_sale = others.flat_map(|(_, kernel)| kernel.state.for_sale()).collect();
        let market = &mut nodes[holder].state.market;
        (market.on_sale, market.unread) = (on_sale, true);
        let woken = nodes[holder].wake_due();
        let market = &mut nodes[holder].state.market;
        (market.on_sale, market.unread) = (Vec::new(), false);

        // Marked even after a fault, so that the end of the run counts each job once.
        let mut leaving: Vec<(usize, Slot)> = Vec::new();
        for (from, id) in std::mem::take(&mut market.taken) {
            let victim = &mut nodes[from as usize].state;
            victim.market.offered.retain(|&offered| offered != id);
            if let Some(slot) = victim.jobs.find(id) {
                victim.jobs[slot].fate = Some(Fate::Stolen);
                leaving.push((from as usize, slot));
            }
        }
        woken?;
        leaving.into_iter().try_for_each(|(victim, slot)| nodes[victim].end(slot, Fate::Stolen))
    }
}
