use crate::{Time, kernel};

/// One wake-up point that can be moved, such as the end of a quantum or of a budget.
#[derive(Debug, Default)]
pub struct Alarm {
    id: u64,
    at: Option<Time>,
}

impl Alarm {
    /// An alarm that fires as the wake-up point `id`. The default one has id 0.
    pub fn new(id: u64) -> Self {
        Alarm { id, at: None }
    }

    /// Moves the alarm to `at`, or turns it off.
    pub fn set(&mut self, at: Option<Time>) {
        // A point that has just fired need not be deleted.
        self.at.take_if(|&mut old| crate::scheduler::take_fired(old, self.id));
        // Setting the present instant again must fire again, although the time is the same.
        if at == self.at && at != Some(crate::scheduler::now()) {
            return;
        }
        if let Some(old) = self.at.filter(|&old| Some(old) != at) {
            kernel::delete_wake_up_point(old, self.id);
        }
        if let Some(new) = at {
            kernel::set_wake_up_point(new, self.id);
        }
        self.at = at;
    }
}
