//! The u32 filters that sort packets into the shaper's classes, and the one that diverts a download.

use std::net::{IpAddr, SocketAddr};

use super::netlink::{Entry, Object, attribute, words};
use crate::net::shaper::SPARSE_BYTES;

pub(super) const U32_CLASS: u16 = 1;
pub(super) const U32_SELECTOR: u16 = 5;
const U32_ACTIONS: u16 = 7;

/// The priority of the diverting filter, by which a later run knows it.
pub(super) const DIVERSION_PRIORITY: u32 = 0x5b0c;

/// The ICMPv6 types that do ARP's work.
const NEIGHBOUR_DISCOVERY: [u32; 2] = [135, 136];
const DNS_PORT: u16 = 53;

/// The offset of a word from the start of the IP header, a mask, and the value that the word must have under it.
type Key = (u32, u32, u32);

/// Where filters send packets.
pub(super) struct Targets {
    pub probes: u32,
    pub stream: u32,
    pub sparse: u32,
    pub bulk: u32,
}

/// Where one version of IP keeps what the filters look at.
struct Family {
    protocol: i32,
    /// The offset and the shift of the byte that names the transport protocol.
    transport: (u32, u32),
    /// The offset and the shift of the packet's length.
    length: (u32, u32),
    /// For each way in which a packet can carry ports: what marks it, and the offset of the ports.
    with_ports: &'static [(&'static [Key], u32)],
    first_fragment: &'static [Key],
    /// Any other fragment of a UDP datagram, once whole packets and first fragments are out of the way.
    udp_fragment: &'static [Key],
}

const UDP: u32 = libc::IPPROTO_UDP as u32;
const TCP: u32 = libc::IPPROTO_TCP as u32;
const IPV4_NO_OPTIONS: Key = (0, 0x0f << 24, 5 << 24);
const IPV4_NO_OFFSET: Key = (4, 0x1fff, 0);
const IPV6_FRAGMENT: Key = (4, 0xff << 8, 44 << 8);
const IPV6_NO_OFFSET: Key = (40, 0xfff8, 0);
const IPV6_UDP_IN_FRAGMENT: Key = (40, 0xff << 24, UDP << 24);

const IPV4: Family = Family {
    protocol: libc::ETH_P_IP,
    transport: (8, 16),
    length: (0, 0),
    with_ports: &[
        (&[IPV4_NO_OPTIONS, IPV4_NO_OFFSET, (8, 0xff << 16, UDP << 16)], 20),
        (&[IPV4_NO_OPTIONS, IPV4_NO_OFFSET, (8, 0xff << 16, TCP << 16)], 20),
    ],
    first_fragment: &[IPV4_NO_OFFSET],
    udp_fragment: &[(8, 0xff << 16, UDP << 16)],
};

const IPV6: Family = Family {
    protocol: libc::ETH_P_IPV6,
    transport: (4, 8),
    length: (4, 16),
    with_ports: &[
        (&[(4, 0xff << 8, UDP << 8)], 40),
        (&[(4, 0xff << 8, TCP << 8)], 40),
        (&[IPV6_FRAGMENT, IPV6_NO_OFFSET, IPV6_UDP_IN_FRAGMENT], 48),
    ],
    first_fragment: &[IPV6_FRAGMENT, IPV6_NO_OFFSET],
    udp_fragment: &[IPV6_FRAGMENT, IPV6_UDP_IN_FRAGMENT],
};

fn source_port(offset: u32, port: u16) -> Key {
    (offset, 0xffff << 16, u32::from(port) << 16)
}

fn destination_port(offset: u32, port: u16) -> Key {
    (offset, 0xffff, port.into())
}

impl Family {
    fn carries(&self, transport: i32) -> Key {
        let (offset, shift) = self.transport;
        (offset, 0xff << shift, (transport as u32) << shift)
    }

    /// The selectors for packets to or from a port.
    fn port(&self, port: u16) -> impl Iterator<Item = Vec<Key>> {
        self.with_ports.iter().flat_map(move |&(marks, offset)| {
            [source_port(offset, port), destination_port(offset, port)].map(|key| [marks, &[key]].concat())
        })
    }

    fn is_small(&self) -> Key {
        let (offset, shift) = self.length;
        (offset, (0xffff & !(SPARSE_BYTES - 1)) << shift, 0)
    }
}

/// The selectors for UDP to and from the reflector.
fn reflector_traffic(reflector: SocketAddr) -> [Vec<Key>; 2] {
    let (family, source, address) = match reflector.ip() {
        IpAddr::V4(address) => (IPV4, 12, address.octets().to_vec()),
        IpAddr::V6(address) => (IPV6, 8, address.octets().to_vec()),
    };
    let (marks, ports) = family.with_ports[0];
    let selector = |start: u32, port: Key| {
        let parts = address.as_chunks().0.iter().zip((start..).step_by(4));
        parts
            .map(|(part, offset)| (offset, u32::MAX, u32::from_be_bytes(*part)))
            .chain(marks.iter().copied())
            .chain([port])
            .collect()
    };
    [
        selector(source, source_port(ports, reflector.port())),
        selector(source + address.len() as u32, destination_port(ports, reflector.port())),
    ]
}

/// The filters of the qdisc `parent`, in the order in which they are tried.
pub(super) fn classifiers(parent: u32, targets: &Targets, reflector: SocketAddr, stream_ports: &[u16]) -> Vec<Entry> {
    let mut filters = Vec::new();
    let mut add = |protocol: i32, keys: &[Key], class: u32| {
        // Each protocol needs a priority of its own, so its number serves as that too.
        filters.push(filter(parent, protocol as u32, protocol, keys, attribute(U32_CLASS, &words(&[class]))));
    };
    // Behind a flood these would be dropped, and the neighbours would forget this machine within seconds.
    add(libc::ETH_P_ARP, &[(0, 0, 0)], targets.probes);
    for kind in NEIGHBOUR_DISCOVERY {
        add(IPV6.protocol, &[IPV6.carries(libc::IPPROTO_ICMPV6), (40, 0xff << 24, kind << 24)], targets.probes);
    }
    for keys in reflector_traffic(reflector) {
        add(if reflector.is_ipv4() { IPV4.protocol } else { IPV6.protocol }, &keys, targets.probes);
    }
    for (family, icmp) in [(IPV4, libc::IPPROTO_ICMP), (IPV6, libc::IPPROTO_ICMPV6)] {
        for keys in stream_ports.iter().flat_map(|&port| family.port(port)) {
            add(family.protocol, &keys, targets.stream);
        }
        for keys in family.port(DNS_PORT).chain([vec![family.carries(icmp)]]) {
            add(family.protocol, &keys, targets.sparse);
        }
        if !stream_ports.is_empty() {
            // Only a datagram's first fragment has its ports. The others are taken for the stream's.
            add(family.protocol, &[family.first_fragment, &[family.is_small()]].concat(), targets.sparse);
            add(family.protocol, family.first_fragment, targets.bulk);
            add(family.protocol, family.udp_fragment, targets.stream);
        }
        add(family.protocol, &[family.is_small()], targets.sparse);
    }
    filters
}

/// Sends every packet that passes the qdisc `parent` out through another device.
pub(super) fn diversion(parent: u32, device: u32) -> Entry {
    const STOLEN: u32 = 4;
    const REDIRECT_TO_EGRESS: u32 = 1;
    let parameters = attribute(2, &words(&[0, 0, STOLEN, 0, 0, REDIRECT_TO_EGRESS, device]));
    let first_action = attribute(1, &[attribute(1, b"mirred\0"), attribute(2, &parameters)].concat());
    filter(parent, DIVERSION_PRIORITY, libc::ETH_P_ALL, &[(0, 0, 0)], attribute(U32_ACTIONS, &first_action))
}

fn filter(parent: u32, priority: u32, protocol: i32, keys: &[Key], effect: Vec<u8>) -> Entry {
    let key_words: Vec<u32> =
        keys.iter().flat_map(|&(offset, mask, value)| [mask.to_be(), value.to_be(), offset, 0]).collect();
    // The 1 makes it a terminal selector.
    let selector = [&[1, 0, keys.len() as u8][..], &[0; 13], &words(&key_words)].concat();
    let options = [effect, attribute(U32_SELECTOR, &selector)].concat();
    let info = priority << 16 | u32::from((protocol as u16).to_be());
    Entry { info, ..Entry::new(Object::Filter, "u32", 0, parent, options) }
}
