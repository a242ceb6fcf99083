//! The worked examples of the thesis, and the incremental updates held against the formula.

use intervals::demand::{Demand, Share, overloaded_window, peak_share};
use intervals::table::{IntervalTable, Recurring, cycle_of};

fn table_of(tasks: &[(u64, u64)]) -> IntervalTable {
    let source = |&(work, period)| Recurring { first_release: 0, period, deadline: period, work, jitter: 0 };
    let (cycle, _) = cycle_of(tasks.iter().map(|task| task.1)).unwrap();
    IntervalTable::new(&tasks.iter().map(source).collect::<Vec<_>>(), cycle, 0)
}

fn rows(table: &IntervalTable) -> Vec<(u64, u64, i64, u64)> {
    table.intervals().map(|interval| (interval.start, interval.end, interval.spare, interval.wake_up())).collect()
}

#[test]
fn table_3_1() {
    let table = table_of(&[(1, 4), (1, 6), (2, 12)]);
    assert_eq!(rows(&table), [(0, 4, 3, 3), (4, 6, 1, 5), (6, 8, 1, 7), (8, 12, 0, 8)]);
}

#[test]
fn table_3_2() {
    let mut table = table_of(&[(1, 4), (1, 6), (2, 12)]);
    table.reserve(5, 1);
    assert_eq!(rows(&table), [(0, 4, 3, 3), (4, 5, 0, 4), (5, 6, 0, 5), (6, 8, 1, 7), (8, 12, 0, 8)]);
}

#[test]
fn the_firm_job_of_the_example_sees_four_spare_slots_and_finishes_at_two() {
    let mut table = table_of(&[(1, 4), (1, 6), (2, 12)]);
    table.release(4, 1);
    table.advance(1);
    assert_eq!(table.spare(5).until(5), 4);
    assert_eq!(table.spare(5).finishing_time(1), Some(2));
}

#[test]
fn borrowing_shows_as_a_negative_capacity() {
    let spares: Vec<i64> = table_of(&[(1, 4), (3, 6)]).intervals().map(|interval| interval.spare).collect();
    assert_eq!(spares, [2, -1, 1, 0]);
}

#[test]
fn updates_keep_the_formula_and_the_table_stays_short() {
    let mut table = table_of(&[(1, 4), (3, 6)]);
    for now in 0..1000 {
        table.advance(now);
        table.reserve(now + 1 + now * 7 % 30, 1 + now % 2);
        table.release(now + 1 + now * 5 % 11, 2);
        let intervals: Vec<_> = table.intervals().collect();
        let mut debt = 0;
        for interval in intervals.iter().rev() {
            assert_eq!(interval.spare, (interval.end - interval.start) as i64 - interval.work as i64 + debt);
            debt = interval.spare.min(0);
        }
        assert!(intervals.len() < 45);
    }
}

#[test]
fn the_demand_test_sees_what_the_capacities_miss() {
    let job = |release, deadline, work| Demand { release, deadline, work };
    let jobs = [job(0, 10, 1), job(4, 6, 2), job(5, 7, 2)];
    assert_eq!(overloaded_window(&jobs, Share::ALL), Some(job(4, 7, 4)));
    assert_eq!(overloaded_window(&jobs[..2], Share::ALL), None);
    assert_eq!(peak_share(&[job(0, 10, 1), job(2, 6, 3)], Share { used: 1, of: 10 }), Share { used: 3, of: 4 });
}
