//! The worker process. It is started before anyone knows its job, so that a release waits for no fork.
//!
//! It reads orders, a line each, from the socket on its standard input. `burn NANOSECONDS` is
//! answered with `done START END`, as often as asked. A JSON [`Launch`] makes it become that program.

use std::io::{BufRead, BufReader, Write};
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use nix::time::ClockId;
use serde::{Deserialize, Serialize};

use crate::clock::read;
use crate::time::Time;

/// The hidden command under which the binary is a worker.
pub(crate) const WORKER_COMMAND: &str = "__worker";

/// Where a persistent program finds its jobs.
const JOB_DESCRIPTOR: i32 = 3;

#[derive(Serialize, Deserialize)]
pub(super) struct Launch {
    pub words: Vec<String>,
    pub folder: PathBuf,
    pub environment: Vec<(String, String)>,
    pub persistent: bool,
}

/// Serves until the host closes the socket.
pub(crate) fn work() -> std::io::Result<()> {
    let mut socket = UnixStream::from(std::io::stdin().as_fd().try_clone_to_owned()?);
    // The host sends a launched program nothing before `started`, so the buffer swallows nothing of its.
    let (mut orders, mut line) = (BufReader::new(socket.try_clone()?), String::new());
    socket.write_all(b"ready\n")?;
    while orders.read_line(&mut line)? > 0 {
        let start = read(ClockId::CLOCK_MONOTONIC);
        if let Some(length) = line.strip_prefix("burn ").and_then(|length| length.trim().parse().ok()) {
            burn(Time(length));
            socket.write_all(format!("done {} {}\n", start.0, read(ClockId::CLOCK_MONOTONIC).0).as_bytes())?;
        } else {
            let launch: Launch = serde_json::from_str(&line)?;
            socket.write_all(format!("started {}\n", start.0).as_bytes())?;
            let cause = become_program(&launch, &socket);
            return socket.write_all(format!("failed cannot start {:?}: {cause}\n", launch.words[0]).as_bytes());
        }
        line.clear();
    }
    Ok(())
}

fn burn(length: Time) {
    let end = read(ClockId::CLOCK_THREAD_CPUTIME_ID) + length;
    while read(ClockId::CLOCK_THREAD_CPUTIME_ID) < end {
        (0..200).for_each(|turn| {
            std::hint::black_box(turn);
        });
    }
}

/// Returns only if the program cannot be started.
fn become_program(launch: &Launch, socket: &UnixStream) -> std::io::Error {
    // Its orphans then stay its descendants, where the host finds them.
    let _ = nix::sys::prctl::set_child_subreaper(true);
    let mut command = Command::new(&launch.words[0]);
    command
        .args(&launch.words[1..])
        .envs(launch.environment.iter().cloned())
        .current_dir(&launch.folder)
        .stdin(Stdio::null());
    // SAFETY: both calls only change this process's descriptor table, and 3 is the socket or unused.
    let passed = !launch.persistent
        || unsafe {
            libc::dup2(socket.as_raw_fd(), JOB_DESCRIPTOR) >= 0 && libc::fcntl(JOB_DESCRIPTOR, libc::F_SETFD, 0) >= 0
        };
    if passed { command.exec() } else { std::io::Error::last_os_error() }
}
