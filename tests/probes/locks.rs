use std::cmp::Reverse;

use schedbox_sdk::{println, *};

struct Locks(SortedTable<Reverse<JobId>>);

impl Scheduler for Locks {
    fn describe() -> Description {
        Description::new("").need("locks")
    }

    fn start(_now: Time, _setup: &Setup) -> Result<Self, String> {
        let locks::User { task, period, priority, sections, .. } = &locks::users()[0];
        let resource = &locks::resources()[sections[0].resource_id as usize];
        println!("user {task} {} {} {resource} {}", period.unwrap(), priority.unwrap(), sections[0].length);
        speed::set_speed(0, 0.3);
        let high = criticality::wcet_hi(0).unwrap();
        println!("speed {} power {} high {high}", speed::speed_of(0), speed::levels()[1].power);
        Ok(Locks(SortedTable::new()))
    }

    fn task_arrival(&mut self, _now: Time, job: &Job) -> Admission {
        self.0.insert(job.id, Reverse(job.id));
        Admission::BestEffort
    }

    fn task_end(&mut self, _now: Time, job: JobId, _reason: EndReason) {
        self.0.remove(job);
    }

    fn lock_request(&mut self, _now: Time, job: JobId, resource: ResourceId, holder: Option<JobId>) -> LockAnswer {
        assert_eq!(holder, locks::holder(resource));
        println!("request {job} {}", if holder.is_none() { "free" } else { "held" });
        if holder.is_none() { LockAnswer::Grant } else { LockAnswer::Wait }
    }

    fn lock_release(&mut self, _now: Time, job: JobId, resource: ResourceId) {
        println!("release {job} {resource}");
    }
}

export!(Locks);
