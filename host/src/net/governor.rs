//! A rate kernel with its swaps and its fallback.

use std::collections::VecDeque;

use super::probe::Answer;
use crate::error::{Error, ErrorKind, Result};
use crate::kernel::{Allowance, Fault, RateKernel, RatePolicy, RateState, StartFailure};
use crate::sandbox::{Plugin, rate_policy};
use crate::sim::{Swap, SwapResult};
use crate::time::Time;

pub(crate) type Newcomer = Result<Box<dyn RatePolicy>, StartFailure>;

pub(crate) struct Governor {
    pub kernel: RateKernel,
    seed: u64,
    /// Without one, a fault ends the run.
    fallback: Option<Plugin>,
    on_fallback: bool,
    planned: VecDeque<(Time, String, Newcomer)>,
    /// These two are for the driver to drain.
    pub swaps: Vec<SwapResult>,
    pub survived: Vec<Fault>,
}

/// The slow half of a swap.
pub(crate) fn newcomer(plugin: &Plugin, node: u32, seed: u64) -> Newcomer {
    rate_policy(plugin, node, seed)
        .map_err(|error| StartFailure::Refused(error.message().into()))?
        .map_err(StartFailure::Fault)
}

impl Governor {
    /// Starts the plug-in at time 0. Only the swaps that concern `node` are kept.
    pub fn boot(
        plugin: &Plugin,
        (node, seed): (u32, u64),
        allowance: Allowance,
        swaps: &[Swap],
        fallback: Option<Plugin>,
    ) -> Result<Result<Self, Fault>> {
        let mut planned = Vec::new();
        for swap in swaps.iter().filter(|swap| swap.node.is_none_or(|named| named == node)) {
            planned.push((
                swap.at,
                swap.plugin.name().into(),
                rate_policy(&swap.plugin, node, seed)?.map_err(StartFailure::Fault),
            ));
        }
        planned.sort_by_key(|swap| swap.0);
        let policy = match rate_policy(plugin, node, seed)? {
            Ok(policy) => policy,
            Err(fault) => return Ok(Err(fault)),
        };
        let mut kernel = RateKernel {
            state: Box::new(RateState::new(node, allowance, plugin.limits().wake_up_points as usize)),
            policy,
        };
        let started = match kernel.policy.start(&mut kernel.state) {
            Ok(()) => Ok(()),
            Err(StartFailure::Fault(fault)) => Err(fault),
            Err(StartFailure::Refused(reason)) => {
                return Err(Error::new(ErrorKind::Refused, format!("{} refuses to start: {reason}", plugin.name())));
            }
        };
        let mut governor = Governor {
            kernel,
            seed,
            fallback,
            on_fallback: false,
            planned: planned.into(),
            swaps: Vec::new(),
            survived: Vec::new(),
        };
        Ok(governor.survive(started).map(|()| governor))
    }

    #[inline]
    pub fn next_time(&self) -> Time {
        self.kernel.next_time().min(self.planned.front().map_or(Time::NEVER, |swap| swap.0))
    }

    /// Does the swaps and fires the timers that are due, and then takes `answer`.
    pub fn step(&mut self, now: Time, answer: Option<&Answer>) -> Result<(), Fault> {
        self.kernel.state.now = now;
        while let Some((_, name, newcomer)) = self.planned.pop_front_if(|swap| swap.0 <= now) {
            self.swap(name, newcomer);
        }
        while let Err(fault) = self.kernel.fire_due() {
            self.survive(Err(fault))?;
        }
        let told = answer.map_or(Ok(()), |answer| self.kernel.answer(answer.id, &answer.arrivals));
        self.survive(told)
    }

    /// Returns why the old plug-in carries on, if it does.
    pub fn swap(&mut self, to: String, newcomer: Newcomer) -> Option<String> {
        let time = self.kernel.state.now;
        let node = self.kernel.state.node;
        let from = self.kernel.policy.name().into();
        let failure =
            newcomer.and_then(|mut policy| self.kernel.swap(&mut policy)).err().map(|failure| failure.to_string());
        self.on_fallback &= failure.is_some();
        self.swaps.push(SwapResult { time, node, from, to, forced: false, failure: failure.clone() });
        failure
    }

    fn survive(&mut self, outcome: Result<(), Fault>) -> Result<(), Fault> {
        let (Err(fault), Some(fallback)) = (&outcome, self.fallback.as_ref().filter(|_| !self.on_fallback)) else {
            return outcome;
        };
        self.survived.push(fault.clone());
        self.on_fallback =
            self.swap(fallback.name().into(), newcomer(fallback, self.kernel.state.node, self.seed)).is_none();
        if self.on_fallback { Ok(()) } else { outcome }
    }
}
