//! `schedbox stream`.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use clap::{Args, Subcommand};
use serde_json::json;

use super::net::PolicyChanges;
use super::options::{self, SandboxOptions, load_plugin};
use super::{Status, console};
use crate::error::{Error, Result};
use crate::kernel::Fault;
use crate::net::sim::{NetScenario, News};
use crate::net::stream::{
    self, Camera, Capture, Encoding, Frames, Middleware, Receiver, Reception, Sender, Stored, Transmission,
};
use crate::output::Draft;
use crate::rate;
use crate::sandbox::Sandbox;
use crate::text::{counted, printable, rounded};
use crate::time::{Time, Unit};

#[cfg(target_os = "linux")]
const USUAL_VIDEO_PORT: u16 = 5004;

#[derive(Subcommand)]
pub(super) enum Stream {
    /// Make aligned MPEG-2 versions of a video, with ffmpeg
    Prepare(Prepare),
    /// Send prepared versions as MPEG-TS over RTP, switching among them to fit the link
    Send(Send),
    /// Send frames from a camera, a pipe or a test pattern as JPEG over RTP, each coded to fit the link
    Live(Live),
    /// Receive a stream, answer its probes, and report what a viewer would see
    #[cfg(target_os = "linux")]
    Receive(Receive),
}

impl Stream {
    pub fn execute(self) -> Result<Status> {
        match self {
            Stream::Prepare(command) => command.execute(),
            Stream::Send(Send { versions, force_versions, sending }) => {
                sending.execute(|| Ok(Box::new(Stored::open(&versions, &force_versions)?)))
            }
            Stream::Live(Live { source, size, fps, duration, sending }) => {
                let duration =
                    duration.map(|text| options::positive_time("--horizon", &text, Unit::Milliseconds)).transpose()?;
                if !["pattern", "-"].contains(&source.as_str()) {
                    std::fs::metadata(&source).map_err(|cause| Error::file(source.as_ref(), "read it", cause))?;
                    crate::output::protect(source.as_ref());
                }
                let may_block = sending.sim.is_some() || sending.trace.is_some();
                if may_block && duration.is_none() && !Path::new(&source).is_file() && source != "-" {
                    return Err(Error::input("this source never ends, so a simulation needs --horizon"));
                }
                sending.execute(|| {
                    Ok(Box::new(Camera::open(Capture { source, size, frames_per_second: fps, duration, may_block })?))
                })
            }
            #[cfg(target_os = "linux")]
            Stream::Receive(command) => command.execute(),
        }
    }
}

#[derive(Args)]
pub(super) struct Prepare {
    /// Any video file that ffmpeg reads
    video: PathBuf,
    /// The folder for the versions
    #[arg(short, long, value_name = "DIR")]
    output: PathBuf,
    /// The video bit rate of each version
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "400k,800k,1600k,3200k", value_parser = rate::parse)]
    rates: Vec<u64>,
    /// Taller pictures are scaled down to this
    #[arg(long, value_name = "PIXELS", default_value_t = 360, value_parser = clap::value_parser!(u32).range(16..=2160))]
    height: u32,
    /// Frames per second
    #[arg(long, default_value_t = 25, value_parser = clap::value_parser!(u32).range(5..=60))]
    fps: u32,
    /// The most frames in one GOP. Versions are switched between GOPs
    #[arg(long, value_name = "FRAMES", default_value_t = 13, value_parser = clap::value_parser!(u32).range(1..=300))]
    gop: u32,
}

impl Prepare {
    fn execute(self) -> Result<Status> {
        if self.rates.len() > 16 || self.rates.iter().any(|rate| !(50_000..=80_000_000).contains(rate)) {
            return Err(Error::input("give up to 16 rates, each from 50k to 80M").at("--rates"));
        }
        let encoding =
            Encoding { rates: self.rates, max_height: self.height, frames_per_second: self.fps, gop: self.gop };
        let files = stream::prepare(&self.video, &self.output, &encoding)?;
        let lines = files.iter().map(|file| {
            let rate = Stored::open(file, &[])?.rates()[0];
            Ok(format!("{}: {} on the wire\n", printable(&file.to_string_lossy()), rate::show(rate)))
        });
        console::print(lines.collect::<Result<String>>()?).map(|()| Status::Finished)
    }
}

#[derive(Args)]
pub(super) struct Send {
    /// The folder from `stream prepare`, or a single .ts file
    #[arg(value_name = "DIR")]
    versions: PathBuf,
    /// Use these versions in turn, a GOP each, whatever the rate. 0 is the lowest
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    force_versions: Vec<usize>,
    #[command(flatten)]
    sending: Sending,
}

#[derive(Args)]
pub(super) struct Live {
    /// `pattern`, a camera such as /dev/video0, `-` for video on standard input, or a video file
    #[arg(default_value = "pattern")]
    source: String,
    /// The picture's size; each side is a multiple of 16
    #[arg(long, value_name = "WIDTHxHEIGHT", default_value = "480x272", value_parser = size)]
    size: (u16, u16),
    /// Frames per second
    #[arg(long, default_value_t = 25, value_parser = clap::value_parser!(u32).range(1..=120))]
    fps: u32,
    /// Stop after this much video, such as 30s
    #[arg(long = "horizon", value_name = "TIME")]
    duration: Option<String>,
    #[command(flatten)]
    sending: Sending,
}

fn size(text: &str) -> Result<(u16, u16), String> {
    let side =
        |text: &str| text.parse().ok().filter(|side: &u16| (16..=2032).contains(side) && side.is_multiple_of(16));
    let size = text.split_once('x').and_then(|(width, height)| side(width).zip(side(height)));
    size.ok_or_else(|| "write WIDTHxHEIGHT, with multiples of 16 up to 2032".into())
}

#[derive(Args)]
#[command(group = clap::ArgGroup::new("way").required(true))]
struct Sending {
    /// Send over real UDP. Probes go to the port two higher
    #[cfg(target_os = "linux")]
    #[arg(long, value_name = "HOST:PORT", group = "way", conflicts_with = "output")]
    to: Option<String>,
    /// Send from the first node of a simulated network
    #[arg(long, value_name = "SCENARIO", group = "way")]
    sim: Option<PathBuf>,
    /// Send over a recorded link
    #[arg(long, value_name = "FILE", group = "way")]
    trace: Option<PathBuf>,
    /// The rate policy [default: adaptive, or the scenario's]
    #[arg(long, value_name = "NAME|FILE")]
    plugin: Option<String>,
    #[command(flatten)]
    changes: PolicyChanges,
    /// A scheduler, such as overload, that decides which frame is sent next and which are dropped
    #[arg(long, value_name = "NAME|FILE")]
    scheduler: Option<String>,
    #[command(flatten)]
    playing: Playing,
    #[cfg(target_os = "linux")]
    #[command(flatten, next_help_heading = "With --to")]
    session: super::shape::SessionOptions,
    #[command(flatten, next_help_heading = None)]
    sandbox: SandboxOptions,
}

#[derive(Args)]
struct Playing {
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
    fn buffer(&self) -> Result<Time> {
        options::positive_time("--buffer", &self.buffer, Unit::Milliseconds)
    }

    fn is_piped(&self) -> bool {
        self.output.as_deref() == Some(Path::new("-"))
    }

    /// Has `feed` give datagrams to a receiver that writes where the user asked.
    fn receive<T>(&self, feed: impl FnOnce(&mut Receiver) -> Result<T>) -> Result<(T, Reception)> {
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

    fn report(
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
    let (frames, stalls, stalled) =
        (counted(seen.frames, "frame"), counted(seen.stalls, "stall"), rounded(seen.stall_ns.seconds(), 2));
    format!(
        "Of {frames}, {lost_frames} were lost, {late_frames} late, and {decodable_in_time} decodable in time.\n\
         {stalls} for {stalled} s in all; switches: {switches}; mean bit rate {}.\n",
        rate::show(seen.mean_bit_rate_bps as f64)
    )
}

fn log(now: Time, line: &str) {
    console::remark(format_args!("[{}] {}", Unit::Milliseconds.show(now), printable(line)));
}

impl Sending {
    fn execute(&self, frames: impl FnOnce() -> Result<Box<dyn Frames>>) -> Result<Status> {
        let sandbox = Arc::new(self.sandbox.sandbox()?);
        let middleware = self
            .scheduler
            .as_ref()
            .map(|text| Middleware::new(load_plugin(&sandbox, text)?, self.playing.buffer()?, Box::new(log)));
        let middleware = match middleware.transpose()?.transpose() {
            Ok(middleware) => middleware,
            Err(fault) => return self.playing.report(None, None, Some(&fault)),
        };
        let mut sender = Sender::new(frames()?, middleware, std::process::id());
        let outcome = self.send(&mut sender, sandbox);
        match (sender.middleware.and_then(|middleware| middleware.fault), outcome) {
            (Some(fault), _) => self.playing.report(Some(&sender.transmission), None, Some(&fault)),
            (None, outcome) => outcome.and_then(|(fault, received)| {
                self.playing.report(Some(&sender.transmission), received.as_ref(), fault.as_ref())
            }),
        }
    }

    fn send(&self, sender: &mut Sender, sandbox: Arc<Sandbox>) -> Result<(Option<Fault>, Option<Reception>)> {
        #[cfg(target_os = "linux")]
        if let Some(to) = &self.to {
            use crate::net::real;
            let to = real::resolve(to, USUAL_VIDEO_PORT)?;
            let options = self.session.options(
                self.plugin.as_deref().unwrap_or("adaptive"),
                &self.changes,
                sandbox,
                real::stream::probe_address(to),
            )?;
            return Ok((real::stream::send(sender, to, &options, &console::notice)?.fault, None));
        }
        let mut scenario = self
            .sim
            .as_deref()
            .map_or_else(|| NetScenario::of_trace(&self.trace.clone().unwrap_or_default()), NetScenario::load)?;
        if self.trace.is_some() {
            scenario.nodes[0].flows.clear();
        }
        let (plugins, swaps) =
            (self.changes.plugins(&scenario, &sandbox, self.plugin.as_deref())?, self.changes.swaps(&sandbox)?);
        if plugins[0].is_none() {
            return Err(
                Error::input("the first node sends the video, so it needs a rate policy").at(scenario.path.display())
            );
        }
        let (result, reception) = self.playing.receive(|receiver| {
            scenario.run(&plugins, &swaps, Some(sender), &mut |news| match news {
                News::Datagram(now, datagram) => _ = receiver.receive(now, datagram),
                News::Log(now, line) => log(now, line),
                News::Time(_) => {}
            })
        })?;
        Ok((result.fault, Some(reception)))
    }
}

#[cfg(target_os = "linux")]
#[derive(Args)]
pub(super) struct Receive {
    /// Where to listen. Probes are answered two ports higher. 0.0.0.0 takes video from anyone
    #[arg(long, value_name = "HOST:PORT", default_value_t = format!("127.0.0.1:{USUAL_VIDEO_PORT}"))]
    listen: String,
    /// End when a stream has been silent for this long
    #[arg(long, value_name = "TIME", default_value = "10s")]
    patience: String,
    #[command(flatten)]
    playing: Playing,
}

#[cfg(target_os = "linux")]
impl Receive {
    fn execute(self) -> Result<Status> {
        use crate::net::real;
        let (address, patience) = (
            real::resolve(&self.listen, USUAL_VIDEO_PORT)?,
            options::positive_time("--patience", &self.patience, Unit::Milliseconds)?,
        );
        let ((), reception) =
            self.playing.receive(|receiver| real::stream::receive(receiver, address, patience, &console::notice))?;
        self.playing.report(None, Some(&reception), None)
    }
}
