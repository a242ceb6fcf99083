"""UDP traffic for the lab: `send SECONDS` makes a paced stream and a flood, and `sink SECONDS` measures them."""

import json
import select
import socket
import struct
import sys
import time

FAR = "10.0.2.1"
PORTS = {"stream": 6000, "bulk": 6001}
# 400 kbit/s and 9.6 Mbit/s.
PACKETS_PER_SECOND = {"stream": 50, "bulk": 1200}
BYTES = 1000


def send(seconds):
    began = time.monotonic()
    sockets = {name: socket.socket(type=socket.SOCK_DGRAM) for name in PORTS}
    sent = dict.fromkeys(PORTS, 0)
    while (now := time.monotonic()) < began + seconds:
        for name, rate in PACKETS_PER_SECOND.items():
            while sent[name] < (now - began) * rate:
                sent[name] += 1
                try:
                    packet = struct.pack("dd", began, now).ljust(BYTES)
                    sockets[name].sendto(packet, socket.MSG_DONTWAIT, (FAR, PORTS[name]))
                except OSError:
                    pass
        time.sleep(0.002)


def sink(seconds):
    """Prints, for each flow and each second of sending, its bits and its delays."""
    names = {socket.socket(type=socket.SOCK_DGRAM): name for name in PORTS}
    for listener, name in names.items():
        listener.bind((FAR, PORTS[name]))
    delays = {name: [[] for _ in range(seconds)] for name in PORTS}
    end = time.monotonic() + seconds + 1
    while time.monotonic() < end:
        for listener in select.select(list(names), [], [], 0.1)[0]:
            began, sent = struct.unpack_from("dd", listener.recv(BYTES))
            now = time.monotonic()
            if now - began < seconds:
                delays[names[listener]][int(now - began)].append(now - sent)

    def summary(second):
        return {"bits": len(second) * BYTES * 8, "delay": sorted(second)[len(second) // 2] if second else None}

    print(json.dumps({name: [summary(second) for second in flow] for name, flow in delays.items()}))


{"send": send, "sink": sink}[sys.argv[1]](int(sys.argv[2]))
