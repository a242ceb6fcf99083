//! What Linux is asked about processes: their descendants, their CPUs and their priority.

use std::fs;

use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
use nix::unistd::Pid;

use crate::error::{Error, Result};
use crate::text::counted;
use crate::time::Time;

/// Low, so that the kernel's own real-time threads stay ahead.
const DISPATCHER_PRIORITY: i32 = 11;
const JOB_PRIORITY: i32 = 10;

/// `/proc` counts CPU time in these, on every architecture that Rust builds for.
const TICK: Time = Time(10_000_000);

const THIS_THREAD: Pid = Pid::from_raw(0);

/// One process of a job.
pub(super) struct Member {
    pub process: Pid,
    pub group: Pid,
    pub threads: Vec<Pid>,
    /// The CPU time of the children that it has waited for.
    pub inherited_time: Time,
}

/// A process and all below it.
pub(super) fn descendants(root: Pid) -> Vec<Member> {
    let (mut members, mut open) = (Vec::new(), vec![root]);
    while let Some(process) = open.pop() {
        let Ok(stat) = fs::read(format!("/proc/{process}/stat")) else { continue };
        // The name comes second, in brackets, and may hold anything.
        let after_name =
            String::from_utf8_lossy(stat.rsplit(|&byte| byte == b')').next().unwrap_or_default()).into_owned();
        let field =
            |number: usize| after_name.split_whitespace().nth(number - 3).and_then(|text| text.parse::<u64>().ok());
        let tasks = fs::read_dir(format!("/proc/{process}/task")).into_iter().flatten().flatten();
        let threads: Vec<Pid> =
            tasks.filter_map(|task| task.file_name().to_str()?.parse().ok()).map(Pid::from_raw).collect();
        for thread in &threads {
            let children = fs::read_to_string(format!("/proc/{process}/task/{thread}/children")).unwrap_or_default();
            open.extend(children.split_whitespace().filter_map(|child| child.parse().ok()).map(Pid::from_raw));
        }
        if let Some(group) = field(5).filter(|&group| group > 1) {
            let inherited_time = TICK * (field(16).unwrap_or(0) + field(17).unwrap_or(0));
            members.push(Member { process, group: Pid::from_raw(group as i32), threads, inherited_time });
        }
    }
    members
}

pub(super) fn pin(thread: Pid, cpus: &[usize]) {
    let mut set = CpuSet::new();
    if cpus.iter().all(|&cpu| set.set(cpu).is_ok()) {
        // It fails only for a thread that has just ended.
        let _ = sched_setaffinity(thread, &set);
    }
}

fn set_policy(thread: Pid, policy: i32, priority: i32) -> bool {
    // SAFETY: `sched_param` is plain data, and the call only reads it.
    unsafe {
        let mut parameters: libc::sched_param = std::mem::zeroed();
        parameters.sched_priority = priority;
        libc::sched_setscheduler(thread.as_raw(), policy, &parameters) == 0
    }
}

/// Which CPUs the jobs get, and at what priority.
#[derive(Clone)]
pub(super) struct Placement {
    /// The machine's CPU for each of the scenario's.
    pub cpus: Vec<usize>,
    /// The other CPUs that this process may use.
    spare: Vec<usize>,
    pub realtime: bool,
    wanted_realtime: bool,
}

impl Placement {
    pub fn choose(count: u32, chosen: Option<&[usize]>, wanted_realtime: bool) -> Result<Placement> {
        let allowed = sched_getaffinity(THIS_THREAD).map_err(|cause| Error::system("read the usable CPUs", cause))?;
        let mut spare: Vec<usize> = (0..CpuSet::count()).filter(|&cpu| allowed.is_set(cpu) == Ok(true)).collect();
        let (usable, count) = (spare.len(), count as usize);
        let wanted = format!("the scenario has {}", counted(count, "CPU"));
        if count > usable {
            return Err(Error::input(format!("{wanted}, and this process may use {usable}")));
        }
        let advice = format!("{wanted}; name that many different ones among {spare:?}");
        let cpus = chosen.map_or_else(|| spare[usable - count..].to_vec(), <[usize]>::to_vec);
        spare.retain(|cpu| !cpus.contains(cpu));
        if cpus.len() != count || spare.len() + count != usable {
            return Err(Error::input(advice).at("--on-cpus"));
        }
        let may = || {
            std::thread::spawn(|| set_policy(THIS_THREAD, libc::SCHED_FIFO, DISPATCHER_PRIORITY))
                .join()
                .unwrap_or(false)
        };
        Ok(Placement { cpus, spare, realtime: wanted_realtime && may(), wanted_realtime })
    }

    pub fn describe(&self) -> String {
        let cpus = self.cpus.iter().map(usize::to_string).collect::<Vec<_>>().join(", ");
        let priority = match (self.realtime, self.wanted_realtime) {
            (true, _) => "real-time priority".into(),
            (false, false) => "normal priority".into(),
            (false, true) => {
                format!("normal priority; real-time priority needs CAP_SYS_NICE or `ulimit -r {DISPATCHER_PRIORITY}`")
            }
        };
        format!("jobs run on CPU {cpus} with {priority}")
    }

    /// Threads and processes that it starts later inherit this.
    pub fn keep_this_thread_off_the_jobs_cpus(&self) {
        if !self.spare.is_empty() {
            pin(THIS_THREAD, &self.spare);
        }
    }

    /// With real-time priority the dispatcher shares the first job CPU: it preempts at once, and
    /// handing over needs no second CPU woken from idle. Without, it could wait behind a job there.
    pub fn make_this_thread_the_dispatcher(&self) {
        let _ = nix::sys::prctl::set_timerslack(1);
        if self.realtime {
            set_policy(THIS_THREAD, libc::SCHED_FIFO | libc::SCHED_RESET_ON_FORK, DISPATCHER_PRIORITY);
            pin(THIS_THREAD, &self.cpus[..1]);
        }
    }

    /// Round robin, so that the processes of one job take turns on their CPU.
    pub fn raise(&self, worker: Pid) {
        if self.realtime {
            set_policy(worker, libc::SCHED_RR, JOB_PRIORITY);
        }
    }
}
