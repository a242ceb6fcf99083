//! Slot shifting with guarantee algorithm B (thesis 3.4.2).
//!
//! The interval table holds the base system alone. Guaranteed firm jobs stay in a list by deadline,
//! and a new one is accepted when every finishing time in that list still meets its deadline.

use aperiodic::{Guarantee, Reserved, Shifter, SlotShifting};
use schedbox_sdk::Time;

struct FinishingTimes;

impl Guarantee for FinishingTimes {
    const SUMMARY: &str = "Slot shifting, guarantee B: firm jobs are a list of finishing times";

    fn admit(shifter: &mut Shifter, job: Reserved) -> bool {
        let firm = shifter.queue.reserved().filter(|entry| !entry.booked);
        let mut list: Vec<(Time, Time)> = firm.map(|entry| (entry.deadline, entry.left)).collect();
        list.insert(list.partition_point(|entry| entry.0 <= job.deadline), (job.deadline, job.left));

        let mut spare = shifter.table.spare(list[list.len() - 1].0);
        let mut work = 0;
        let fits = list.iter().all(|&(deadline, left)| {
            work += left;
            spare.finishing_time(work).is_some_and(|finish| finish <= deadline)
        });
        if fits {
            shifter.queue.reserve(job);
        }
        fits
    }

    /// The spare capacities do not know the firm jobs, so each of those limits the slack as well.
    fn slack(shifter: &mut Shifter) -> Time {
        let mut slack = shifter.table.current().free();
        let Some(last) = shifter.queue.reserved().rfind(|entry| !entry.booked) else { return slack };
        let mut spare = shifter.table.spare(last.deadline);
        let mut work = 0;
        for entry in shifter.queue.reserved().filter(|entry| !entry.booked) {
            work += entry.left;
            slack = slack.min(spare.until(entry.deadline).saturating_sub(work));
        }
        slack
    }
}

schedbox_sdk::export!(SlotShifting<FinishingTimes>);
