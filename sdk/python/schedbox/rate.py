"""Rate policies: subclass `RatePolicy`, and act through `link`."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from . import Plugin, _checks, link

__all__ = ["Probe", "ProbePacket", "RatePolicy", "Setup", "link"]


@dataclass
class Setup:
    """Everything that a policy knows when it starts."""

    parameters: dict[str, Any]
    share: float
    """The part of the link that this node is meant to use."""
    rate: int
    """The rate that applies now."""
    min_rate: int
    max_rate: int


class ProbePacket(NamedTuple):
    sent: int
    received: int | None
    """On the receiver's clock. None if the packet was lost."""


@dataclass
class Probe:
    """The raw timestamps of one probe."""

    id: int
    bytes: int
    packets: list[ProbePacket]

    def arrival_rate(self) -> float | None:
        """The rate at which the packets arrived. None with fewer than two, or with no gap between them."""
        arrivals = [packet.received for packet in self.packets if packet.received is not None]
        gap = max(arrivals, default=0) - min(arrivals, default=0)
        return (len(arrivals) - 1) * self.bytes * 8e9 / gap if gap else None


class RatePolicy(Plugin):
    def start(self, now: int, setup: Setup) -> None:
        """Called once, before anything else. Raise `Refuse` to decline the setup."""

    def timer(self, now: int, timer_id: int) -> None:
        """A timer has come."""
        _checks.unhandled("timer")

    def probe_result(self, now: int, probe: Probe) -> None:
        """A probe has been answered, or given up."""
        _checks.unhandled("probe_result")
