"""Task stealing. A built plug-in needs `world = "cluster-scheduler"` in schedbox.toml."""

from . import _checks
from ._bindings import imported
from ._jobs import LiveJob

_raw = imported("stealing")


def nodes() -> int:
    """The number of nodes, this one included."""
    return int(_raw.nodes())


def next_turn(earliest: float) -> int:
    """When this node next holds the token. Set a wake-up point there to use the turn."""
    return int(_raw.next_turn(_checks.time(earliest)))


def offer(job_ids: list[int]) -> None:
    """Replaces the list of jobs that other nodes may take."""
    _raw.offer([_checks.job(job_id) for job_id in job_ids])


def offers() -> list[LiveJob]:
    """What the other nodes offer. Empty outside this node's turn."""
    return list(_raw.offers())


def steal(job_id: int) -> bool:
    """Takes an offered job. Insert it yourself."""
    return bool(_raw.steal(_checks.job(job_id)))
