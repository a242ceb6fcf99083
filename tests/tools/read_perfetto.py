"""Prints a trace's events as Perfetto's own message definitions read them, a line each."""

import sys
from pathlib import Path

from google.protobuf.unknown_fields import UnknownFieldSet
from perfetto.protos.perfetto.trace.perfetto_trace_pb2 import Trace, TrackEvent

tracks = {}
for packet in Trace.FromString(Path(sys.argv[1]).read_bytes()).packet:
    event, descriptor = packet.track_event, packet.track_descriptor
    assert packet.trusted_packet_sequence_id
    assert not any(len(UnknownFieldSet(part)) for part in (packet, event, descriptor))
    if packet.HasField("track_descriptor"):
        tracks[descriptor.uuid] = descriptor
        continue
    track, is_counter = tracks[event.track_uuid], event.type == TrackEvent.TYPE_COUNTER
    assert track.HasField("counter") == is_counter
    what = event.double_counter_value if is_counter else event.name
    print(packet.timestamp, track.name, TrackEvent.Type.Name(event.type), what, sep="|")
