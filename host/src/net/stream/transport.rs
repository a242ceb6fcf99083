//! MPEG transport streams: taking PES packets out of a file, and packing them again.
//!
//! Versions are switched between whole PES packets, and packed afresh. So the counters and the
//! clock of what is sent never jump, as they would if transport packets were spliced.

use std::io::{ErrorKind, Read};

use super::Kind;

pub(super) const PACKET_BYTES: usize = 188;
/// Seven packets and all headers fit an Ethernet frame.
pub(super) const DATAGRAM_BYTES: usize = 7 * PACKET_BYTES;
const PAYLOAD_BYTES: usize = PACKET_BYTES - 4;
const SYNC: u8 = 0x47;
const MAX_PES_BYTES: usize = 8 << 20;

const TABLE_PID: u16 = 0x1000;
const VIDEO_PID: u16 = 0x100;
const AUDIO_PID: u16 = 0x101;
const MPEG2_VIDEO: u8 = 2;
/// MPEG audio of both editions, AAC and AC-3.
const AUDIO_TYPES: [u8; 4] = [3, 4, 0x0f, 0x81];

/// Timestamps count 90 kHz in 33 bits.
pub(super) const STAMP_MASK: u64 = (1 << 33) - 1;
/// The program clock runs this far behind the decoding times.
const CLOCK_LEAD: u64 = 45_000;

/// One picture, or a piece of sound, with its header.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Pes {
    pub kind: Kind,
    /// When it is decoded.
    pub stamp: u64,
    /// An I-frame whose GOP refers to no earlier one.
    pub begins_closed_gop: bool,
    /// The type of the program's sound, for the tables that go before each I-frame.
    audio_type: Option<u8>,
    bytes: Vec<u8>,
}

impl Pes {
    pub fn transport_bytes(&self) -> usize {
        ((self.bytes.len() + 8).div_ceil(PAYLOAD_BYTES) + if self.kind == Kind::I { 2 } else { 0 }) * PACKET_BYTES
    }
}

fn pid_at(bytes: &[u8]) -> u16 {
    u16::from_be_bytes([bytes[0] & 0x1f, bytes[1]])
}

fn length_at(bytes: &[u8], offset: usize) -> Option<usize> {
    bytes.get(offset..offset + 2).map(|length| usize::from(length[0] & 0x0f) << 8 | usize::from(length[1]))
}

#[derive(Default)]
struct Track {
    pid: Option<u16>,
    counter: Option<u8>,
    /// The PES packet that is being collected, and where in the file it began.
    unfinished: Option<(Vec<u8>, u64)>,
}

/// Reads the first program's MPEG-2 video and its first sound track.
pub(super) struct Demuxer<R> {
    input: R,
    offset: u64,
    table_pid: Option<u16>,
    audio_type: Option<u8>,
    /// Video, then audio.
    tracks: [Track; 2],
}

impl<R: Read> Demuxer<R> {
    pub fn new(input: R) -> Self {
        Demuxer { input, offset: 0, table_pid: None, audio_type: None, tracks: Default::default() }
    }

    /// The next PES packet to be complete, or what is wrong with the stream.
    pub fn next(&mut self) -> Result<Option<Pes>, String> {
        let mut packet = [0; PACKET_BYTES];
        loop {
            match self.input.read_exact(&mut packet[..1]) {
                Err(cause) if cause.kind() == ErrorKind::UnexpectedEof => break,
                Ok(()) if packet[0] != SYNC && self.offset <= PACKET_BYTES as u64 => {
                    return Err("it is not an MPEG transport stream".into());
                }
                Ok(()) if packet[0] != SYNC => return Err(format!("it is damaged at byte {}", self.offset)),
                first => first.and_then(|()| self.input.read_exact(&mut packet[1..])).map_err(|cause| {
                    match cause.kind() {
                        ErrorKind::UnexpectedEof => format!("it is cut short, in the packet at byte {}", self.offset),
                        _ => format!("cannot read it: {cause}"),
                    }
                })?,
            }
            let finished = self.take(&packet).map_err(|cause| format!("{cause} at byte {}", self.offset))?;
            self.offset += PACKET_BYTES as u64;
            if let Some((track, pes)) = finished {
                return self.parse(track, pes).map(Some);
            }
        }
        if self.tracks[0].pid.is_none() {
            return Err(if self.offset == 0 { "it is empty" } else { "it holds no MPEG-2 video" }.into());
        }
        let last = (0..2).rev().find_map(|track| Some((track, self.tracks[track].unfinished.take()?)));
        last.map(|(track, pes)| self.parse(track, pes)).transpose()
    }

    /// Returns the PES packet that this transport packet ends by beginning another.
    #[allow(clippy::type_complexity)]
    fn take(&mut self, packet: &[u8; PACKET_BYTES]) -> Result<Option<(usize, (Vec<u8>, u64))>, &'static str> {
        let (pid, begins, counter) = (pid_at(&packet[1..]), packet[1] & 0x40 != 0, packet[3] & 0x0f);
        let skipped = if packet[3] & 0x20 != 0 { 5 + usize::from(packet[4]) } else { 4 };
        let payload = packet.get(skipped..).filter(|_| packet[1] & 0x80 == 0).ok_or("it is damaged")?;
        if packet[3] & 0x10 == 0 {
            return Ok(None);
        }
        if begins && self.tracks[0].pid.is_none() && (pid == 0 || Some(pid) == self.table_pid) {
            return self.read_table(pid, payload).map(|()| None).ok_or("a table is damaged");
        }
        let Some(index) = self.tracks.iter().position(|track| track.pid == Some(pid)) else { return Ok(None) };
        let track = &mut self.tracks[index];
        if track.counter.replace(counter).is_some_and(|last| (last + 1) & 0x0f != counter) {
            return Err("packets are missing");
        }
        let finished = if begins { track.unfinished.replace((Vec::new(), self.offset)) } else { None };
        match &mut track.unfinished {
            Some((bytes, _)) if bytes.len() > MAX_PES_BYTES => return Err("a frame is larger than 8 MB"),
            Some((bytes, _)) => bytes.extend(payload),
            None => {}
        }
        Ok(finished.map(|pes| (index, pes)))
    }

    fn read_table(&mut self, pid: u16, payload: &[u8]) -> Option<()> {
        let section = payload.get(1 + usize::from(*payload.first()?)..)?;
        // Without the header and the checksum.
        let body = section.get(8..(3 + length_at(section, 1)?).checked_sub(4)?)?;
        if pid == 0 {
            self.table_pid =
                body.chunks_exact(4).find(|program| program[..2] != [0, 0]).map(|program| pid_at(&program[2..]));
            return Some(());
        }
        let mut streams = body.get(4 + length_at(body, 2)?..)?;
        while let Some(&[kind, high, low]) = streams.first_chunk() {
            let pid = pid_at(&[high, low]);
            if kind == MPEG2_VIDEO {
                self.tracks[0].pid.get_or_insert(pid);
            } else if AUDIO_TYPES.contains(&kind) && self.audio_type.is_none() {
                (self.audio_type, self.tracks[1].pid) = (Some(kind), Some(pid));
            }
            streams = streams.get(5 + length_at(streams, 3)?..)?;
        }
        Some(())
    }

    fn parse(&self, track: usize, (bytes, offset): (Vec<u8>, u64)) -> Result<Pes, String> {
        let read = || {
            let header = bytes
                .get(..9)
                .filter(|header| header[..3] == [0, 0, 1] && header[7] & 0x80 != 0)
                .ok_or("has no header with a time")?;
            let stated = usize::from(u16::from_be_bytes([header[4], header[5]]));
            let stamp = bytes
                .get(if header[7] & 0x40 != 0 { 14..19 } else { 9..14 })
                .filter(|_| stated + 6 <= bytes.len())
                .ok_or("is cut short")?;
            let stamp = [(30, 0x0e, 1), (22, 0xff, 0), (15, 0xfe, 1), (7, 0xff, 0), (0, 0xfe, 1)]
                .iter()
                .zip(stamp)
                .fold(0, |sum, (&(shift, mask, marker), byte)| sum | u64::from((byte & mask) >> marker) << shift);
            if track == 1 {
                return Ok((Kind::Audio, stamp, false));
            }
            let video = bytes.get(9 + usize::from(header[8])..).unwrap_or_default();
            let after =
                |code: u8, within: &[u8]| within.windows(4).position(|start| start == [0, 0, 1, code]).map(|at| at + 4);
            let picture = after(0, video).ok_or("holds no picture")?;
            let kind =
                video.get(picture + 1).and_then(|byte| Kind::ALL[..3].get(usize::from(byte >> 3 & 7).wrapping_sub(1)));
            let is_closed =
                after(0xb8, &video[..picture]).and_then(|gop| video.get(gop + 3)).is_some_and(|byte| byte & 0x40 != 0);
            let kind = *kind.ok_or("is no I, P or B picture")?;
            Ok((kind, stamp, kind == Kind::I && is_closed && after(0xb3, &video[..picture]).is_some()))
        };
        let (kind, stamp, begins_closed_gop) =
            read().map_err(|cause: &str| format!("the frame at byte {offset} {cause}"))?;
        Ok(Pes { kind, stamp, begins_closed_gop, audio_type: self.audio_type, bytes })
    }
}

/// Numbers the packets of each PID in the order in which they pass.
#[derive(Default)]
pub(super) struct Continuity(std::collections::HashMap<u16, u8>);

impl Continuity {
    pub fn stamp(&mut self, packets: &mut [u8]) {
        for packet in packets.chunks_exact_mut(PACKET_BYTES) {
            let next = self.0.entry(pid_at(&packet[1..])).or_default();
            packet[3] = packet[3] & 0xf0 | *next;
            *next = (*next + 1) & 0x0f;
        }
    }
}

/// The transport packets of a PES packet, with the tables first if it is an I-frame. They still need their [`Continuity`].
pub(super) fn pack(pes: &Pes) -> Vec<u8> {
    let mut packets = Vec::with_capacity(pes.transport_bytes());
    if pes.kind == Kind::I {
        let pid = |pid: u16| (0xe000 | pid).to_be_bytes();
        let stream = |kind: u8, own: u16| [&[kind][..], &pid(own), &[0xf0, 0]].concat();
        let audio = pes.audio_type.map(|kind| stream(kind, AUDIO_PID)).unwrap_or_default();
        split(&mut packets, 0, &table(0, &[&[0, 1][..], &pid(TABLE_PID)].concat()), &[]);
        split(
            &mut packets,
            TABLE_PID,
            &table(2, &[&pid(VIDEO_PID)[..], &[0xf0, 0], &stream(MPEG2_VIDEO, VIDEO_PID), &audio].concat()),
            &[],
        );
    }
    if pes.kind == Kind::Audio {
        split(&mut packets, AUDIO_PID, &pes.bytes, &[]);
    } else {
        let clock = ((pes.stamp.saturating_sub(CLOCK_LEAD) << 15) | 0x7e00).to_be_bytes();
        let flags = if pes.kind == Kind::I { 0x50 } else { 0x10 };
        split(&mut packets, VIDEO_PID, &pes.bytes, &[&[flags], &clock[2..]].concat());
    }
    packets
}

/// A whole packet's payload: the pointer, one section with its checksum, and padding.
fn table(id: u8, body: &[u8]) -> Vec<u8> {
    let section = [&[id, 0xb0, body.len() as u8 + 9, 0, 1, 0xc1, 0, 0], body].concat();
    let shift = |crc: u32, _| (crc << 1) ^ if crc >> 31 == 1 { 0x04c1_1db7 } else { 0 };
    let checksum = section.iter().fold(u32::MAX, |crc, &byte| (0..8).fold(crc ^ u32::from(byte) << 24, shift));
    let mut payload = [&[0], &section[..], &checksum.to_be_bytes()].concat();
    payload.resize(PAYLOAD_BYTES, 0xff);
    payload
}

/// `fields` go into the first packet's adaptation field, which also pads the last packet.
fn split(packets: &mut Vec<u8>, pid: u16, mut payload: &[u8], mut fields: &[u8]) {
    let mut begins = 0x40;
    while !payload.is_empty() {
        let (own, rest) =
            payload.split_at(payload.len().min(PAYLOAD_BYTES - if fields.is_empty() { 0 } else { 1 + fields.len() }));
        let (adaptation, start) = (PAYLOAD_BYTES - own.len(), packets.len() + 4);
        packets.extend([
            SYNC,
            std::mem::take(&mut begins) | (pid >> 8) as u8,
            pid as u8,
            if adaptation > 0 { 0x30 } else { 0x10 },
        ]);
        packets.push((adaptation as u8).wrapping_sub(1));
        packets.extend(if fields.is_empty() { &[0] } else { std::mem::take(&mut fields) });
        packets.resize(start + adaptation, 0xff);
        packets.extend(own);
        payload = rest;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::scenario::Random;

    fn sample(random: &mut Random) -> Vec<Pes> {
        let frame = |number: u64| {
            let kind = [Kind::I, Kind::Audio, Kind::P, Kind::B][number as usize % 4];
            let stamp = (number << 29) + 3600;
            let time = [
                0x21 | (stamp >> 29) as u8 & 0x0e,
                (stamp >> 22) as u8,
                (stamp >> 14) as u8 | 1,
                (stamp >> 7) as u8,
                (stamp << 1) as u8 | 1,
            ];
            let opening: &[u8] = if kind == Kind::I { &[0, 0, 1, 0xb3, 9, 0, 0, 1, 0xb8, 9, 9, 9, 0x40] } else { &[] };
            let filler: Vec<u8> = (0..random.between(0, 700)).map(|_| random.between(2, 255) as u8).collect();
            let bytes = [
                &[0, 0, 1, 0xe0, 0, 0, 0x80, 0x80, 5][..],
                &time,
                opening,
                &[0, 0, 1, 0, 9, (kind as u8 + 1) << 3],
                &filler,
            ]
            .concat();
            Pes { kind, stamp, begins_closed_gop: kind == Kind::I, audio_type: Some(3), bytes }
        };
        (0..12).map(frame).collect()
    }

    fn read_all(bytes: &[u8]) -> Result<Vec<Pes>, String> {
        let mut demuxer = Demuxer::new(bytes);
        std::iter::from_fn(|| demuxer.next().transpose()).collect()
    }

    #[test]
    fn what_is_packed_reads_back_and_damage_never_panics() {
        let (random, mut refused) = (&mut Random::new(1, ""), 0);
        for _ in 0..4000 {
            let frames = sample(random);
            let mut bytes: Vec<u8> = frames.iter().flat_map(pack).collect();
            Continuity::default().stamp(&mut bytes);
            let mut read = read_all(&bytes).unwrap();
            read.sort_by_key(|pes| pes.stamp);
            assert_eq!(read, frames);

            let mut roll = |below: usize| random.between(0, below as u64 - 1) as usize;
            let (packet, kind) = (roll(bytes.len() / PACKET_BYTES - 1) * PACKET_BYTES, roll(4));
            match kind {
                0 => bytes.truncate(packet + 1 + roll(PACKET_BYTES - 1)),
                1 => drop(bytes.remove(packet + roll(PACKET_BYTES))),
                // Headers and tables are where the lengths are.
                2 => (0..3).for_each(|_| bytes[packet + roll(30)] = roll(256) as u8),
                _ => (0..3).for_each(|_| bytes[roll(2) * PACKET_BYTES + roll(30)] = roll(256) as u8),
            }
            let outcome = read_all(&bytes);
            assert!(kind > 1 || outcome.is_err());
            assert!(outcome.iter().flatten().map(|pes| pes.bytes.len()).sum::<usize>() <= bytes.len());
            outcome.iter().flatten().for_each(|pes| assert_eq!(pack(pes).len() % PACKET_BYTES, 0));
            refused += u32::from(outcome.is_err());
        }
        assert!(refused > 2300);
    }
}
