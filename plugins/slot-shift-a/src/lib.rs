//! Slot shifting with guarantee algorithm A (thesis 3.4.2).
//!
//! A firm job is accepted when the spare capacities up to its deadline cover its WCET. It then
//! becomes part of the interval table, which splits the interval that holds its deadline.

use aperiodic::{Guarantee, Reserved, Shifter, SlotShifting};
use schedbox_sdk::Time;

struct SplitIntervals;

impl Guarantee for SplitIntervals {
    const SUMMARY: &str = "Slot shifting, guarantee A: firm jobs split the interval table";

    fn admit(shifter: &mut Shifter, job: Reserved) -> bool {
        shifter.book_if_it_fits(job)
    }

    fn slack(shifter: &mut Shifter) -> Time {
        shifter.table.current().free()
    }
}

schedbox_sdk::export!(SlotShifting<SplitIntervals>);
