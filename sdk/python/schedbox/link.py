"""The calls of a rate policy. wit/rate-policy.wit has their rules. Rates are bits per second."""

from typing import Literal, NamedTuple

from . import _checks
from ._bindings import imported

_raw = imported("link")


class Counters(NamedTuple):
    sent_bytes: int
    sent_packets: int
    dropped_packets: int
    backlog_bytes: int


def _whole(rate: float) -> int:
    return int(min(max(rate, 0), 2**63))


def set_rate(rate: float) -> int:
    """Sets the rate at which the node may send. Returns the rate that applies."""
    return int(_raw.set_rate(_whole(rate)))


def set_split(stream_part: float) -> float:
    """Sets the stream's part of the rate. Returns the part that applies."""
    return float(_raw.set_split(float(stream_part)))


def set_target(rate: float) -> int:
    """Tells the application how fast to produce its stream. Returns the rate that applies."""
    return int(_raw.set_target(_whole(rate)))


def predict(capacity: float) -> None:
    """States what the whole link is believed to carry, for the report of prediction error."""
    _raw.predict(_whole(capacity))


def probe(packets: int, size: int) -> int | None:
    """Sends packets back to back. Returns the probe's id, or None if the allowance is used up."""
    probe_id: int | None = _raw.probe(_checks.whole(packets, "packets", 32), _checks.whole(size, "size", 32))
    return probe_id


def read_counters(traffic_class: Literal["probe", "stream", "other"]) -> Counters:
    raw = _raw.read_counters(_raw.TrafficClass[traffic_class.upper()])
    return Counters(raw.sent_bytes, raw.sent_packets, raw.dropped_packets, raw.backlog_bytes)


def share() -> float:
    """The part of the link that this node is meant to use now. A share manager changes it."""
    return float(_raw.share())


def set_timer(at: float, timer_id: int) -> None:
    """Asks for `timer(now, timer_id)` at an absolute time."""
    _raw.set_timer(_checks.time(at), _checks.whole(timer_id, "a timer's id"))


def cancel_timer(at: float, timer_id: int) -> None:
    _raw.cancel_timer(_checks.time(at), _checks.whole(timer_id, "a timer's id"))
