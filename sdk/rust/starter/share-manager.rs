use schedbox_sdk::Time;
use schedbox_sdk::shares::{Demand, Setup, ShareManager};

/// What a node gets beyond what it uses, so that it can show when it wants more.
const HEADROOM: f64 = 0.05;

/// Nodes that are content keep what they use. The others divide the rest equally.
struct Equal;

impl ShareManager for Equal {
    fn start(_now: Time, _setup: &Setup) -> Result<Self, String> {
        Ok(Equal)
    }

    fn divide(&mut self, _now: Time, demands: &[Demand]) -> Vec<f64> {
        let kept = |demand: &Demand| (demand.used + HEADROOM).min(1.0 / demands.len() as f64);
        let (hungry, content): (Vec<&Demand>, _) = demands.iter().partition(|demand| demand.wants_more);
        let rest = 1.0 - content.into_iter().map(kept).sum::<f64>();
        let share = |demand: &Demand| if demand.wants_more { rest / hungry.len() as f64 } else { kept(demand) };
        demands.iter().map(share).collect()
    }
}

schedbox_sdk::export_share_manager!(Equal);
