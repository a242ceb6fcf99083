use std::cmp::Reverse;

use schedbox_sdk::{println, *};

struct Sorted(SortedTable<(Time, Reverse<JobId>)>);

impl Scheduler for Sorted {
    fn start(_now: Time, _setup: &Setup) -> Result<Self, String> {
        Ok(Sorted(SortedTable::new()))
    }

    fn task_arrival(&mut self, now: Time, job: &Job) -> Admission {
        self.0.insert(job.id, job.deadline.map(|deadline| (deadline, Reverse(job.id))));
        if job.id == 4 {
            self.0.update(0, (1, Reverse(0)));
            self.0.reject(2);
            assert!(self.0.key(0) == Some(&(1, Reverse(0))) && self.0.key(2).is_none() && !self.0.is_empty());
            let order: Vec<String> = self.0.iter().map(|(job, _)| job.to_string()).collect();
            println!("holds {} in the order {}", self.0.len(), order.join(" "));
            kernel::set_wake_up_point(now, 0);
            kernel::set_wake_up_point(now, 1);
        }
        if job.id == 6 {
            kernel::reject(6);
        }
        if job.id == 5 { Admission::Rejected } else { Admission::BestEffort }
    }

    fn task_end(&mut self, _now: Time, job: JobId, _reason: EndReason) {
        self.0.remove(job);
    }
}

export!(Sorted);
