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
use crate::sim::{Fallback, SwapResult, describe_swap};
use crate::text::{counted, rounded};
use crate::time::{Time, Unit};

/// Of the swaps, and of the switches between versions.
const MAX_SHOWN: usize = 12;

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
        options::duration("--buffer", &self.buffer)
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
        file.filter(|_| reception.frames > reception.lost_frames).map_or(Ok(()), |file| file.finish(b""))?;
        Ok((fed, reception))
    }

    pub fn report(&self, report: &Report) -> Result<Status> {
        let text = if self.json { report.to_json() } else { report.to_text() };
        if self.is_piped() {
            console::remark(text.trim_end())
        } else {
            console::print(text)?
        }
        Ok(report.fault.as_ref().map_or(Status::Finished, console::fault))
    }
}

/// What one end of a stream knows. A simulation knows both.
#[derive(Default)]
pub(super) struct Report {
    /// The rate policy that it began with.
    pub plugin: Option<String>,
    pub fault: Option<Fault>,
    pub swaps: Vec<SwapResult>,
    pub fallbacks: Vec<Fallback>,
    pub sent: Option<Transmission>,
    pub received: Option<Reception>,
}

impl Report {
    fn to_json(&self) -> String {
        let Report { plugin, fault, swaps, fallbacks, sent, received } = self;
        let report = json!({
            "format": 1, "plugin": plugin, "fault": fault, "swaps": swaps, "fallbacks": fallbacks,
            "sent": sent, "received": received,
        });
        format!("{report}\n")
    }

    fn to_text(&self) -> String {
        let swaps = self.swaps.iter().take(MAX_SHOWN).map(|swap| describe_swap(swap, Unit::Seconds, 1) + "\n");
        swaps.chain(self.sent.iter().map(describe_sent)).chain(self.received.iter().map(describe_received)).collect()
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
        .take(MAX_SHOWN)
        .map(|switch| format!("{} at {} s", switch.version, rounded(switch.time_ns.seconds(), 1)));
    let switches: Vec<String> = switches.chain((sent.switches.len() > MAX_SHOWN).then(|| "…".into())).collect();
    let switches =
        if switches.is_empty() { String::new() } else { format!(" Switched to version {}.", switches.join(", ")) };
    let skipped = match sent.skipped_frames {
        0 => String::new(),
        count => format!(" Skipped {count} more, for lack of rate or time."),
    };
    format!(
        "Made {}{dropped}, and sent {} MB.{skipped}{switches}\n",
        counted(sent.frames, "frame"),
        rounded(sent.sent_bytes as f64 / 1e6, 2)
    )
}

fn describe_received(seen: &Reception) -> String {
    let Reception { lost_frames, late_frames, in_time_frames, switch_count, .. } = seen;
    let frames = counted(seen.frames, "frame");
    let stalls = counted(seen.stalls, "stall");
    let stalled = rounded(seen.stall_ns.seconds(), 2);
    format!(
        "Of {frames}, {lost_frames} were lost, {late_frames} late, and {in_time_frames} decodable in time.\n\
         {stalls} for {stalled} s in all; switches: {switch_count}; mean bit rate {}.\n",
        rate::show(seen.mean_bit_rate_bps as f64)
    )
}
