"""Mixed criticality."""

from . import _checks
from ._bindings import imported

_raw = imported("criticality")


def wcet_hi(task: int) -> int | None:
    """A declared task's high estimate, or None if it is of low criticality."""
    wcet: int | None = _raw.wcet_hi(_checks.whole(task, "a task's index", 32))
    return wcet
