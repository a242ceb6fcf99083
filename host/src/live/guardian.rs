//! The process that outlives the host, however the host ends, and kills what it left behind.
//!
//! The host names each process group on a pipe, `+GROUP` when it appears and `-GROUP` when it is
//! gone. The kernel closes the pipe when the host dies, even by SIGKILL.

use std::collections::HashSet;
use std::io::Write;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, ChildStdin, Command, ExitCode, Stdio};

use nix::sys::signal::{SigSet, Signal, killpg};
use nix::unistd::Pid;

use super::process::descendants;
use crate::error::{Error, Result};

/// The hidden command under which the binary is the guardian.
pub(crate) const GUARDIAN_COMMAND: &str = "__guardian";

pub(crate) fn guard() -> ExitCode {
    let _ = SigSet::from_iter([Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP, Signal::SIGQUIT]).thread_block();
    let mut groups = HashSet::new();
    for number in std::io::stdin().lines().map_while(|line| line.ok()?.parse::<i32>().ok()) {
        if number > 1 {
            groups.insert(number)
        } else {
            groups.remove(&-number)
        };
    }
    let leaders = groups.iter().map(|&group| Pid::from_raw(group));
    let strays: Vec<Pid> = leaders.clone().flat_map(descendants).map(|member| member.group).collect();
    for group in strays.into_iter().chain(leaders) {
        let _ = killpg(group, Signal::SIGKILL);
    }
    ExitCode::SUCCESS
}

pub(super) struct Guardian {
    process: Child,
    pipe: Option<ChildStdin>,
}

impl Guardian {
    pub fn start(program: &Path) -> Result<Guardian> {
        let mut command = Command::new(program);
        // Its own group, so that neither Ctrl-C nor a signal to the host's group reaches it.
        command
            .arg(GUARDIAN_COMMAND)
            .process_group(0)
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::null());
        let mut process = command.spawn().map_err(|cause| Error::system("start the guardian process", cause))?;
        Ok(Guardian { pipe: process.stdin.take(), process })
    }

    pub fn add(&self, group: Pid) {
        self.send(group.as_raw());
    }

    pub fn remove(&self, group: Pid) {
        self.send(-group.as_raw());
    }

    fn send(&self, number: i32) {
        if let Some(mut pipe) = self.pipe.as_ref() {
            let _ = pipe.write_all(format!("{number:+}\n").as_bytes());
        }
    }
}

impl Drop for Guardian {
    fn drop(&mut self) {
        self.pipe = None;
        let _ = self.process.wait();
    }
}
