"""Catches wrong arguments while there is still a traceback. The bindings would end in a panic without one."""

import math

_told = False


def whole(value: object, name: str, bits: int = 64) -> int:
    if not isinstance(value, int):
        raise TypeError(f"{name} must be an int, not {value!r}")
    if value < 0 or value >> bits:
        raise ValueError(f"{name} must be from 0 to 2**{bits} - 1, not {value}")
    return value


def time(value: float) -> int:
    """Nanoseconds, rounded up."""
    return whole(math.ceil(value), "a time")


def job(value: object) -> int:
    return whole(value, "a job's id")


def unhandled(method: str) -> None:
    """Says once that a method is missing. Its name may be misspelt."""
    global _told
    if not _told:
        print(f"an event that it asked for has come, but it defines no method {method}")
    _told = True
