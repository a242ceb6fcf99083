use schedbox_sdk::{EndReason, Job, JobId, Key, Scheduler, Setup, Time, kernel, keys, println};

struct Keys;

impl Scheduler for Keys {
    fn start(_now: Time, _setup: &Setup) -> Result<Self, String> {
        Ok(Keys)
    }

    fn job_key(&mut self, _now: Time, job: &Job) -> Key {
        match job.id {
            0 => Key::BACKGROUND,
            1 => ((1_u64 << 53) + 1).into(),
            2 => 2.5.into(),
            3 => (2, 7).into(),
            4 => (-4).into(),
            5 => (2, -1.5).into(),
            6 => Some(2).into(),
            7 => {
                kernel::reject(7);
                0.into()
            }
            8 => (1_u64 << 53).into(),
            _ => {
                keys::set_key(4, 3);
                keys::set_key(7, 0);
                kernel::guarantee(9);
                9.into()
            }
        }
    }

    fn task_end(&mut self, _now: Time, job: JobId, _reason: EndReason) {
        println!("end {job}");
    }
}

schedbox_sdk::export!(Keys);
