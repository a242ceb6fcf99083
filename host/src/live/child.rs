//! The host's handle on one worker process, and on all that it has started.

use std::io::{self, Read, Write};
use std::os::fd::{AsFd, BorrowedFd, FromRawFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command};
use std::sync::Arc;
use std::time::Duration;

use nix::sys::signal::{Signal, killpg};
use nix::time::{ClockId, clock_getcpuclockid};
use nix::unistd::Pid;

use super::guardian::Guardian;
use super::process::{self, Placement};
use super::worker::WORKER_COMMAND;
use crate::clock::read;
use crate::time::Time;

const MAX_LINE_BYTES: usize = 1000;
const STARTUP_TIMEOUT: Duration = Duration::from_secs(10);

/// A worker with all that it has started. Dropping it kills them, and waits.
pub(super) struct Worker {
    child: Child,
    leader: Pid,
    clock: ClockId,
    /// Readable once the leader has ended.
    exit: OwnedFd,
    socket: Option<UnixStream>,
    unread: Vec<u8>,
    /// The groups that its descendants have made for themselves.
    other_groups: Vec<Pid>,
    /// It has become the user's program, so it may have descendants.
    pub launched: bool,
    pinned_to: usize,
    guardian: Arc<Guardian>,
}

impl Worker {
    pub fn start(program: &Path, guardian: &Arc<Guardian>, placement: &Placement) -> io::Result<Worker> {
        let (mut socket, theirs) = UnixStream::pair()?;
        // Standard output is kept for the result.
        let output = io::stderr().as_fd().try_clone_to_owned()?;
        let mut child = Command::new(program)
            .arg(WORKER_COMMAND)
            .process_group(0)
            .stdin(OwnedFd::from(theirs))
            .stdout(output)
            .spawn()?;
        let leader = Pid::from_raw(child.id() as i32);
        let mut connect = || {
            socket.set_read_timeout(Some(STARTUP_TIMEOUT))?;
            socket.read_exact(&mut [0; b"ready\n".len()])?;
            socket.set_nonblocking(true)?;
            // SAFETY: the call takes no pointers, and a descriptor that it returns is ours alone.
            let exit = match unsafe { libc::syscall(libc::SYS_pidfd_open, leader.as_raw(), 0) } {
                -1 => return Err(io::Error::last_os_error()),
                descriptor => unsafe { OwnedFd::from_raw_fd(descriptor as i32) },
            };
            Ok((exit, clock_getcpuclockid(leader)?))
        };
        let (exit, clock) = connect().inspect_err(|_| drop(child.kill().and_then(|()| child.wait())))?;
        // Until now it would have ended by itself with the host, on reading the closed socket.
        guardian.add(leader);
        process::pin(leader, &placement.cpus[..1]);
        placement.raise(leader);
        let (socket, guardian, pinned_to) = (Some(socket), guardian.clone(), placement.cpus[0]);
        Ok(Worker {
            child,
            leader,
            clock,
            exit,
            socket,
            unread: Vec::new(),
            other_groups: Vec::new(),
            launched: false,
            pinned_to,
            guardian,
        })
    }

    /// What [`Clock::wait`](crate::clock::Clock::wait) should watch: its end, and its socket while that is open.
    pub fn sources(&self) -> [BorrowedFd<'_>; 2] {
        [self.exit.as_fd(), self.socket.as_ref().map_or(self.exit.as_fd(), AsFd::as_fd)]
    }

    pub fn send(&mut self, line: &str) -> io::Result<()> {
        self.socket.as_mut().ok_or(io::ErrorKind::BrokenPipe)?.write_all(line.as_bytes())
    }

    /// The next whole line that it has sent. Never waits.
    pub fn receive(&mut self) -> Option<String> {
        if !self.unread.contains(&b'\n') {
            let mut bytes = [0; MAX_LINE_BYTES];
            match self.socket.as_mut()?.read(&mut bytes) {
                Ok(count) if count > 0 => self.unread.extend(&bytes[..count]),
                Err(cause) if cause.kind() == io::ErrorKind::WouldBlock => {}
                _ => self.socket = None,
            }
        }
        let overlong = (self.unread.len() >= MAX_LINE_BYTES).then(|| self.unread.len() - 1);
        let end = self.unread.iter().position(|&byte| byte == b'\n').or(overlong)?;
        Some(String::from_utf8_lossy(self.unread.drain(..=end).as_slice()).trim().into())
    }

    /// The CPU time of the worker and its descendants. Also finds the groups that they have made.
    pub fn survey(&mut self) -> Time {
        if !self.launched {
            return read(self.clock);
        }
        let members = process::descendants(self.leader);
        let mut groups: Vec<Pid> = members.iter().map(|member| member.group).collect();
        // A program could join the host's own group, which must never be stopped.
        groups.retain(|&group| group != self.leader && group != nix::unistd::getpgrp());
        groups.sort_unstable();
        groups.dedup();
        groups.iter().filter(|group| !self.other_groups.contains(group)).for_each(|&group| self.guardian.add(group));
        // Once the leader has ended its orphans are out of sight, and only remembered groups can be killed.
        for old in std::mem::take(&mut self.other_groups)
            .into_iter()
            .filter(|old| !groups.clone().contains(old))
            .collect::<Vec<_>>()
        {
            if killpg(old, None).is_ok() { groups.push(old) } else { self.guardian.remove(old) }
        }
        self.other_groups = groups;
        let own_time = |process| clock_getcpuclockid(process).map_or(Time::ZERO, read);
        members.iter().map(|member| own_time(member.process) + member.inherited_time).sum()
    }

    pub fn signal(&self, signal: Signal) {
        for &group in [&self.leader].into_iter().chain(&self.other_groups) {
            let _ = killpg(group, signal);
        }
    }

    pub fn pin(&mut self, cpu: usize) {
        if std::mem::replace(&mut self.pinned_to, cpu) == cpu {
            return;
        }
        let members = if self.launched { process::descendants(self.leader) } else { Vec::new() };
        let threads = members.into_iter().flat_map(|member| member.threads);
        threads.chain([self.leader]).for_each(|thread| process::pin(thread, &[cpu]));
    }

    /// For a leader that has ended: how, unless it succeeded, and its CPU time with its children's.
    /// It stays a zombie, so that its group's number cannot be reused before the group is killed.
    pub fn exit_report(&self) -> (Option<String>, Time) {
        // SAFETY: both structures are plain data that the call fills in.
        let (code, status, usage) = unsafe {
            let (mut info, mut usage): (libc::siginfo_t, libc::rusage) = (std::mem::zeroed(), std::mem::zeroed());
            let options = libc::WEXITED | libc::WNOWAIT | libc::WNOHANG;
            libc::syscall(libc::SYS_waitid, libc::P_PID, self.leader.as_raw(), &raw mut info, options, &raw mut usage);
            (info.si_code, info.si_status(), usage)
        };
        let failure = match (code, status) {
            (libc::CLD_EXITED, 0) => None,
            (libc::CLD_EXITED, status) => Some(format!("it exited with status {status}")),
            (_, signal) => {
                Some(format!("it was killed by {}", Signal::try_from(signal).map_or("a signal", Signal::as_str)))
            }
        };
        let time = |part: libc::timeval| Time(part.tv_sec as u64 * 1_000_000_000 + part.tv_usec as u64 * 1000);
        (failure, time(usage.ru_utime) + time(usage.ru_stime))
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        self.survey();
        self.signal(Signal::SIGKILL);
        [&self.leader].into_iter().chain(&self.other_groups).for_each(|&group| self.guardian.remove(group));
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}
