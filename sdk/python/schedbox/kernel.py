"""The raw calls. wit/scheduler.wit has their rules. A time with a fraction is rounded up."""

from . import Value, _checks, _mirror
from ._bindings import imported

_raw = imported("kernel")


def insert(job_id: int, position: int) -> None:
    """Puts a job into the table. Position 0 is the front."""
    _raw.insert(_checks.job(job_id), _checks.whole(position, "a position", 32))


def remove(job_id: int) -> None:
    """Takes a job out of the table. It keeps its progress."""
    _raw.remove(_checks.job(job_id))


def dispatch() -> None:
    """Gives the CPUs to the first jobs of the table, after all events of this instant."""
    _raw.dispatch()


def dispatch_always() -> None:
    """Makes this event and every later one end with a dispatch."""
    _raw.dispatch_always()


def set_wake_up_point(at: float, point: int) -> None:
    """Asks for `wake_up(now, point)` at an absolute time."""
    _raw.set_wake_up_point(_checks.time(at), _checks.whole(point, "a point"))


def delete_wake_up_point(at: float, point: int) -> None:
    """Takes back a wake-up point."""
    _raw.delete_wake_up_point(_checks.time(at), _checks.whole(point, "a point"))


def reject(job_id: int) -> None:
    """Drops a job for good."""
    _raw.reject(_checks.job(job_id))
    _mirror.forget(job_id)


def guarantee(job_id: int) -> None:
    """Promises that a job meets its deadline."""
    _raw.guarantee(_checks.job(job_id))


def pin(job_id: int, cpu: int | None) -> None:
    """Restricts a job to one CPU, or frees it."""
    _raw.pin(_checks.job(job_id), None if cpu is None else _checks.whole(cpu, "a CPU", 32))


def executed(job_id: int) -> int:
    """The CPU time that a job has had."""
    return int(_raw.executed(_checks.job(job_id)))


def running(cpu: int) -> int | None:
    """The id of the job on a CPU."""
    job_id: int | None = _raw.running(_checks.whole(cpu, "a CPU", 32))
    return job_id


def switch_cost() -> int:
    """The time that a context switch takes."""
    return int(_raw.switch_cost())


def task_field(task: int, name: str) -> Value | None:
    """One of the user's own fields of a task."""
    return getattr(_raw.task_field(_checks.whole(task, "a task's index", 32), str(name)), "value", None)


def job_field(job_id: int, name: str) -> Value | None:
    """One of the user's own fields of a job."""
    return getattr(_raw.job_field(_checks.job(job_id), str(name)), "value", None)
