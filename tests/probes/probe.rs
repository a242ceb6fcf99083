use schedbox_sdk::{println, *};

struct Probe(Time);

fn level(value: Option<Value>) -> i64 {
    if let Some(Value::Integer(level)) = value { level } else { 0 }
}

#[inline(never)]
fn give_up() {
    panic!("the probe is done");
}

impl Scheduler for Probe {
    fn describe() -> Description {
        Description::new("Uses every call")
            .parameter("mode", ParameterKind::one_of(&["calm", "refuse"]), "calm", "")
            .parameter("delay", ParameterKind::Duration, None, "")
            .need("table")
    }

    fn start(_now: Time, setup: &Setup) -> Result<Self, String> {
        if setup.text("mode") == Some("refuse") {
            return Err("asked to".into());
        }
        let (name, level, delay) =
            (&setup.tasks[0].name, level(kernel::task_field(0, "level")), setup.duration("delay").unwrap());
        let (cycle, switch) = (setup.table.as_ref().unwrap().cycle, kernel::switch_cost());
        let (nodes, turn, offers) = (stealing::nodes(), stealing::next_turn(1), stealing::offers().len());
        println!(
            "start {name} {level} delay {delay} cycle {cycle} switch {switch} nodes {nodes} turn {turn} offers {offers}"
        );
        Ok(Probe(delay))
    }

    fn task_arrival(&mut self, now: Time, job: &Job) -> Admission {
        stealing::offer(&[job.id]);
        let (level, stolen) = (level(kernel::job_field(job.id, "level")), u8::from(stealing::steal(job.id)));
        println!("arrival {} priority {} level {level} stolen {stolen}", job.id, job.priority.unwrap());
        kernel::insert(job.id, 0);
        kernel::remove(job.id);
        kernel::insert(job.id, 0);
        kernel::pin(job.id, Some(0));
        kernel::pin(job.id, None);
        kernel::guarantee(job.id);
        kernel::set_wake_up_point(now + 1, 4);
        kernel::delete_wake_up_point(now + 1, 4);
        kernel::set_wake_up_point(now + self.0, 5);
        kernel::dispatch();
        report("figure", 2.5);
        Admission::Guaranteed
    }

    fn wake_up(&mut self, _now: Time, point: u64) {
        println!("woken {point} running {} executed {}", kernel::running(0).unwrap(), kernel::executed(0));
    }

    fn task_end(&mut self, _now: Time, job: JobId, reason: EndReason) {
        kernel::reject(job);
        if reason == EndReason::Completed {
            give_up();
        }
    }
}

export!(Probe);
