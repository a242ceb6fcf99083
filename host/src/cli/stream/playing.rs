//! The receiving end of a stream, and its report.

use std::io::Write;
use std::path::{Path, PathBuf};

use clap::Args;
use serde_json::json;

use crate::cli::options;
use crate::cli::{Status, console};
use crate::error::Result;
use crate::kernel::Fault;
use crate::net::stream::{Receiver, Reception, Transmission};
use crate::output::Draft;
use crate::rate;
use crate::text::{counted, rounded};
use crate::time::{Time, Unit};

#[derive(Args)]
pub(super) struct Playing {
    /// How long the receiver waits before it plays
    #[arg(long, value_name = "TIME", default_value = "1s")]
    buffer: String,
    /// Save what arrives, as MPEG-TS or Motion JPEG. `-` is standard output, and the report then goes to standard error
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Print the report as JSON
    #[arg(long)]
    json: bool,
}

impl Playing {
    pub fn buffer(&self) -> Result<Time> {
        options::positive_time("--buffer", &self.buffer, Unit::Milliseconds)
    }

    fn is_piped(&self) -> bool {
        self.output.as_deref() == Some(Path::new("-"))
    }

    /// Has `feed` give datagrams to a receiver that writes where the user asked.
    pub fn receive<T>(&self, feed: impl FnOnce(&mut Receiver) -> Result<T>) -> Result<(T, Reception)> {
        let mut file = self.output.as_deref().filter(|_| !self.is_piped()).map(Draft::create).transpose()?;
        let mut output = |bytes: &[u8]| match &mut file {
            Some(file) => file.append(bytes),
            // A player that has been closed does not stop the measurement.
            None if self.is_piped() => {
                std::io::stdout().write_all(bytes).and_then(|()| std::io::stdout().flush()).unwrap_or_default()
            }
            None => {}
        };
        let mut receiver = Receiver::new(self.buffer()?, &mut output);
        let (fed, reception) = (feed(&mut receiver)?, receiver.finish());
        file.filter(|_| reception.frames > 0).map_or(Ok(()), |file| file.finish(b""))?;
        Ok((fed, reception))
    }

    pub fn report(
        &self,
        sent: Option<&Transmission>,
        received: Option<&Reception>,
        fault: Option<&Fault>,
    ) -> Result<Status> {
        let text = match self.json {
            true => format!("{}\n", json!({"format": 1, "fault": fault, "sent": sent, "received": received})),
            false => sent.map(describe_sent).into_iter().chain(received.map(describe_received)).collect(),
        };
        if self.is_piped() {
            console::remark(text.trim_end())
        } else {
            console::print(text)?
        }
        Ok(fault.map_or(Status::Finished, console::fault))
    }
}

fn describe_sent(sent: &Transmission) -> String {
    let dropped = if sent.dropped_frames > 0 {
        format!(", of which the scheduler dropped {}", sent.dropped_frames)
    } else {
        String::new()
    };
    let switches = sent
        .switches
        .iter()
        .take(12)
        .map(|switch| format!("{} at {} s", switch.version, rounded(switch.time_ns.seconds(), 1)));
    let switches: Vec<String> = switches.chain((sent.switches.len() > 12).then(|| "…".into())).collect();
    let switches =
        if switches.is_empty() { String::new() } else { format!(" Switched to version {}.", switches.join(", ")) };
    format!(
        "Sent {}{dropped}, in {} MB.{switches}\n",
        counted(sent.frames, "frame"),
        rounded(sent.sent_bytes as f64 / 1e6, 2)
    )
}

fn describe_received(seen: &Reception) -> String {
    let Reception { lost_frames, late_frames, decodable_in_time, switches, .. } = seen;
    let frames = counted(seen.frames, "frame");
    let stalls = counted(seen.stalls, "stall");
    let stalled = rounded(seen.stall_ns.seconds(), 2);
    format!(
        "Of {frames}, {lost_frames} were lost, {late_frames} late, and {decodable_in_time} decodable in time.\n\
         {stalls} for {stalled} s in all; switches: {switches}; mean bit rate {}.\n",
        rate::show(seen.mean_bit_rate_bps as f64)
    )
}
