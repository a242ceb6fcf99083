"""The speeds of the CPUs. wit/scheduler.wit has the rules."""

from typing import NamedTuple

from . import _checks
from ._bindings import imported

_raw = imported("speed")


class Level(NamedTuple):
    speed: float
    power: float


def levels() -> list[Level]:
    """The levels to choose from, slowest first."""
    return [Level(level.speed, level.power) for level in _raw.levels()]


def speed_of(cpu: int) -> float:
    """A CPU's present speed."""
    return float(_raw.speed_of(_checks.whole(cpu, "a CPU", 32)))


def set_speed(cpu: int, speed: float) -> None:
    """Gives a CPU the slowest speed that it can have and that is at least this."""
    _raw.set_speed(_checks.whole(cpu, "a CPU", 32), float(speed))
