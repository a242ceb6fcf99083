//! The shaper's layouts as Linux qdiscs: HTB with a short FIFO under each class, and u32 filters.

use std::net::SocketAddr;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{self as unix, UnixDatagram};

use nix::errno::Errno;

use super::netlink::{Entry, Netlink, Object, ROOT, attribute, find_attribute, word, words};
use crate::error::{Error, Result};
use crate::net::Layout;
use crate::rate_kernel::{Class, Counters, Decisions};

/// Our root qdisc's handle, by which a later run knows what a killed one left behind.
const HANDLE: u32 = 0x5b0c << 16;
const TOP: u32 = HANDLE | 1;

const HTB_PARAMETERS: u16 = 1;
const HTB_INIT: u16 = 2;
/// Where `struct tc_netem_qopt` has the jitter.
const NETEM_JITTER: usize = 20;
const U32_CLASS: u16 = 1;
const U32_SELECTOR: u16 = 5;
/// The attributes of a u32 filter that [`snapshot`] does not keep.
const U32_EXTRAS: [(u16, &str); 5] =
    [(3, "a link"), (6, "a policer"), (7, "an action"), (8, "an input device"), (10, "a mark")];

/// The ICMPv6 types that do ARP's work.
const NEIGHBOUR_DISCOVERY: [u32; 2] = [135, 136];

/// HTB refuses a rate of 0.
const LEAST_BYTES_PER_SECOND: f64 = 125.0;
const FRAME_BYTES: u32 = 1514;
/// HTB counts its buffers in ticks of this many seconds.
const TICK_SECONDS: f64 = 64e-9;

fn class_id(class: Class) -> u32 {
    HANDLE | (0x10 * (class as u32 + 1))
}

pub(super) struct Plan {
    pub layout: Layout,
    pub queue: u32,
    /// Probes are UDP from this port to this address.
    pub probe_port: u16,
    pub reflector: SocketAddr,
    /// Packets to or from these ports are the stream.
    pub stream_ports: Vec<u16>,
}

/// Holds an interface, and gives it back when dropped.
pub(super) struct Htb {
    name: String,
    netlink: Netlink,
    plan: Plan,
    /// What `--replace` took away.
    replaced: Vec<Entry>,
    /// An abstract socket: there is one of its name in each network namespace, and it dies with its owner.
    _claim: UnixDatagram,
}

fn index_of(name: &str) -> nix::Result<u32> {
    nix::net::if_::if_nametoindex(name)
}

impl Htb {
    /// Also returns what the user should know about the qdisc that was there.
    pub fn install(name: &str, plan: Plan, replace: bool, decisions: Decisions) -> Result<(Htb, Option<String>)> {
        let failed = |cause: Errno| match cause {
            Errno::EPERM => {
                Error::system("change its qdisc", "that needs CAP_NET_ADMIN; run it as root, or grant that capability")
                    .at(name)
            }
            Errno::ENOENT => Error::system("shape it", "this kernel lacks sch_htb or cls_u32").at(name),
            _ => Error::system("shape it", cause).at(name),
        };
        let index = index_of(name).map_err(|_| Error::input("there is no such network interface").at(name))?;
        let claim = unix::SocketAddr::from_abstract_name(format!("schedbox shapes {name}"))
            .and_then(|address| UnixDatagram::bind_addr(&address));
        let claim = claim.map_err(|_| Error::input("another schedbox is shaping it").at(name))?;
        let mut netlink = Netlink::open(index).map_err(failed)?;
        let (replaced, notice) = match root_of(&mut netlink).map_err(failed)? {
            // The kernel's own default has no handle, and comes back by itself.
            None => (Vec::new(), None),
            Some(root) if root.handle == HANDLE => {
                (Vec::new(), Some(format!("cleared what a killed schedbox had left on {name}")))
            }
            Some(root) if replace => {
                let replaced = snapshot(&mut netlink).map_err(failed)?;
                if let Some((kind, setting)) =
                    replaced.iter().find_map(|entry| Some((&entry.kind, entry.unsent_setting?)))
                {
                    let message =
                        format!("its {kind} has {setting}, which --replace could not put back; nothing was changed");
                    return Err(Error::input(message).at(name));
                }
                (replaced, Some(format!("replaced the {} qdisc of {name} until this ends", root.kind)))
            }
            Some(root) => {
                return Err(Error::input(format!(
                    "it has a {} qdisc that someone else set up; --replace takes its place for a while",
                    root.kind
                ))
                .at(name));
            }
        };
        if notice.is_some() {
            netlink.delete_root().map_err(failed)?;
        }
        let mut htb = Htb { name: name.into(), netlink, plan, replaced, _claim: claim };
        htb.build(decisions).map_err(failed)?;
        Ok((htb, notice))
    }

    fn build(&mut self, decisions: Decisions) -> nix::Result<()> {
        // Version 3, the usual rate-to-quantum, and the class for whatever no filter takes.
        let settings = attribute(HTB_INIT, &words(&[3, 10, class_id(Class::Other) & 0xffff, 0, 0]));
        self.netlink.put(&Entry::new(Object::Qdisc, "htb", HANDLE, ROOT, settings))?;
        self.set_rates(decisions)?;
        for class in self.classes() {
            self.netlink.put(&Entry::new(
                Object::Qdisc,
                "pfifo",
                0,
                class_id(class),
                words(&[self.plan.queue.max(32 * u32::from(class == Class::Probe))]),
            ))?;
        }
        // The qdisc's own handle selects HTB's direct queue, which is served first and unshaped.
        let probes = if self.plan.layout == Layout::Buckets { class_id(Class::Probe) } else { HANDLE };
        // Behind a flood these would be dropped, and the neighbours would forget this machine within seconds.
        self.filter(libc::ETH_P_ARP, &[(0, 0, 0)], probes)?;
        for kind in NEIGHBOUR_DISCOVERY {
            self.filter(
                libc::ETH_P_IPV6,
                &[(4, 0xff << 8, (libc::IPPROTO_ICMPV6 as u32) << 8), (40, 0xff << 24, kind << 24)],
                probes,
            )?;
        }
        let both_ports = u32::from(self.plan.probe_port) << 16 | u32::from(self.plan.reflector.port());
        self.filter_ports(self.plan.reflector.is_ipv4(), u32::MAX, both_ports, probes)?;
        for (port, ipv4) in
            self.plan.stream_ports.clone().into_iter().flat_map(|port| [(u32::from(port), true), (port.into(), false)])
        {
            self.filter_ports(ipv4, 0xffff, port, class_id(Class::Stream))?;
            self.filter_ports(ipv4, 0xffff << 16, port << 16, class_id(Class::Stream))?;
        }
        Ok(())
    }

    fn classes(&self) -> impl Iterator<Item = Class> + use<> {
        [Class::Probe, Class::Stream, Class::Other].into_iter().skip(usize::from(self.plan.layout != Layout::Buckets))
    }

    /// Sends packets whose two ports match under `mask` to `class`. It sees past no IP options or extension headers.
    fn filter_ports(&mut self, ipv4: bool, mask: u32, ports: u32, class: u32) -> nix::Result<()> {
        let (protocol, offset) = if ipv4 { (libc::ETH_P_IP, 20) } else { (libc::ETH_P_IPV6, 40) };
        self.filter(protocol, &[(offset, mask, ports)], class)
    }

    /// Each key is the offset of a word of the packet, a mask, and the value that the word must have.
    fn filter(&mut self, protocol: i32, keys: &[(u32, u32, u32)], class: u32) -> nix::Result<()> {
        let key_words: Vec<u32> =
            keys.iter().flat_map(|&(offset, mask, value)| [mask.to_be(), value.to_be(), offset, 0]).collect();
        // The 1 makes it a terminal selector.
        let selector = [&[1, 0, keys.len() as u8][..], &[0; 13], &words(&key_words)].concat();
        let options = [attribute(U32_CLASS, &class.to_ne_bytes()), attribute(U32_SELECTOR, &selector)].concat();
        // Each protocol needs a priority of its own, so its number serves as that too.
        let info = (protocol as u32) << 16 | u32::from((protocol as u16).to_be());
        self.netlink.put(&Entry { info, ..Entry::new(Object::Filter, "u32", 0, HANDLE, options) })
    }

    /// A parent does not cap a child within its own rate, so the children's rates add up to the parent's.
    pub fn set_rates(&mut self, decisions: Decisions) -> nix::Result<()> {
        let total = decisions.rate as f64 / 8.0;
        let parts = self.plan.layout.parts(decisions.split);
        self.netlink.put(&class_entry(TOP, ROOT, total, total, FRAME_BYTES, 0))?;
        self.classes().try_for_each(|class| {
            let burst = if class == Class::Probe { 32 * FRAME_BYTES } else { FRAME_BYTES };
            self.netlink.put(&class_entry(
                class_id(class),
                TOP,
                total * parts[class as usize],
                total,
                burst,
                class as u32,
            ))
        })
    }

    /// Of the stream and other traffic, with the link layer's headers.
    pub fn read_counters(&mut self, counters: &mut [Counters; 3]) -> nix::Result<()> {
        for entry in self.netlink.list(Object::Class, 0)? {
            let Some(class) = [Class::Stream, Class::Other].into_iter().find(|&class| class_id(class) == entry.handle)
            else {
                continue;
            };
            let [sent_packets, dropped_packets, backlog_bytes] =
                [8, 12, 32].map(|offset| word(&entry.statistics, offset).into());
            let sent_bytes = entry.statistics.first_chunk().map_or(0, |bytes| u64::from_ne_bytes(*bytes));
            counters[class as usize] = Counters { sent_bytes, sent_packets, dropped_packets, backlog_bytes };
        }
        Ok(())
    }

    /// Sets the qdisc up again if the interface has come back without it. Returns whether it did.
    pub fn repair(&mut self, decisions: Decisions) -> Result<bool, String> {
        self.netlink.interface =
            index_of(&self.name).map_err(|_| format!("{} is gone; waiting for it to return", self.name))?;
        match root_of(&mut self.netlink).map_err(|cause| cause.to_string())? {
            Some(root) if root.handle == HANDLE => Ok(false),
            Some(root) => {
                Err(format!("someone has put a {} qdisc on {}; not shaping until it is gone", root.kind, self.name))
            }
            None => self
                .build(decisions)
                .map(|()| true)
                .map_err(|cause| format!("cannot shape {} again: {cause}", self.name)),
        }
    }

    /// Takes our qdisc away, and puts back what it replaced. Returns the kinds that could not be put back.
    pub fn restore(&mut self) -> Vec<String> {
        match root_of(&mut self.netlink) {
            Ok(Some(root)) if root.handle == HANDLE => self.netlink.delete_root().unwrap_or_default(),
            Ok(None) => {}
            _ => self.replaced.clear(),
        }
        // A listing has no order, so each pass makes whatever has its parent by then.
        let mut missing = std::mem::take(&mut self.replaced);
        loop {
            let before = missing.len();
            missing.retain(|entry| self.netlink.put(entry).is_err());
            if missing.len() == before {
                return missing.into_iter().map(|entry| entry.kind).collect();
            }
        }
    }
}

impl Drop for Htb {
    fn drop(&mut self) {
        self.restore();
    }
}

fn root_of(netlink: &mut Netlink) -> nix::Result<Option<Entry>> {
    Ok(netlink.list(Object::Qdisc, 0)?.into_iter().find(|qdisc| qdisc.parent == ROOT && qdisc.handle != 0))
}

/// The egress qdiscs, their classes and their filters, as far as someone made them.
fn snapshot(netlink: &mut Netlink) -> nix::Result<Vec<Entry>> {
    let mut entries = netlink.list(Object::Qdisc, 0)?;
    entries.retain(|qdisc| qdisc.handle != 0 && !["ingress", "clsact"].contains(&&*qdisc.kind));
    for netem in entries.iter_mut().filter(|qdisc| qdisc.kind == "netem" && word(&qdisc.options, NETEM_JITTER) != 0) {
        // Linux does not list the table of the distribution.
        netem.unsent_setting = Some("a delay distribution");
    }
    // Classes with no options, such as tbf's, come with their qdisc.
    entries.extend(netlink.list(Object::Class, 0)?.into_iter().filter(|class| !class.options.is_empty()));
    for parent in entries.iter().map(|entry| entry.handle).collect::<Vec<_>>() {
        let mut filters = netlink.list(Object::Filter, parent)?;
        // u32 lists its hash tables too, and makes them again by itself, under new handles.
        filters.retain(|filter| {
            filter.handle != 0 && (filter.kind != "u32" || find_attribute(&filter.options, U32_SELECTOR).is_some())
        });
        let own_table = |filter: Entry| match (
            &*filter.kind,
            find_attribute(&filter.options, U32_CLASS),
            find_attribute(&filter.options, U32_SELECTOR),
        ) {
            ("u32", Some(class), Some(selector)) if filter.handle >> 20 >= 0x800 => Entry {
                handle: 0,
                unsent_setting: filter.unsent_setting.or(U32_EXTRAS
                    .iter()
                    .find(|extra| find_attribute(&filter.options, extra.0).is_some())
                    .map(|extra| extra.1)),
                options: [attribute(U32_CLASS, class), attribute(U32_SELECTOR, selector)].concat(),
                ..filter
            },
            _ => filter,
        };
        entries.extend(filters.into_iter().map(own_table));
    }
    Ok(entries)
}

/// A change resets every parameter that it leaves out, so each is given each time. Rates are bytes per second.
fn class_entry(id: u32, parent: u32, rate: f64, ceiling: f64, burst_bytes: u32, priority: u32) -> Entry {
    let rates = [rate, ceiling].map(|rate| rate.max(LEAST_BYTES_PER_SECOND));
    // An Ethernet link layer spares the table of transmission times that old kernels wanted.
    let [rate, ceiling] = rates.map(|rate| [&[0, 1, 0, 0, 0, 0, 0, 0][..], &(rate as u32).to_ne_bytes()].concat());
    let [buffer, ceiling_buffer] = rates.map(|rate| ((f64::from(burst_bytes) / rate).max(0.002) / TICK_SECONDS) as u32);
    let parameters = [rate, ceiling, words(&[buffer, ceiling_buffer, FRAME_BYTES, 0, priority])].concat();
    Entry::new(Object::Class, "htb", id, parent, attribute(HTB_PARAMETERS, &parameters))
}
