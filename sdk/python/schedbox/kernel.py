"""The raw calls. kernel.pyi has their types, and wit/scheduler.wit their rules."""

from . import Value
from ._bindings import imported

_raw = imported("kernel")

insert, remove, dispatch = _raw.insert, _raw.remove, _raw.dispatch
set_wake_up_point, delete_wake_up_point = _raw.set_wake_up_point, _raw.delete_wake_up_point
reject, guarantee, pin = _raw.reject, _raw.guarantee, _raw.pin
executed, running, switch_cost = _raw.executed, _raw.running, _raw.switch_cost


def task_field(task: int, name: str) -> Value | None:
    return getattr(_raw.task_field(task, name), "value", None)


def job_field(job: int, name: str) -> Value | None:
    return getattr(_raw.job_field(job, name), "value", None)
