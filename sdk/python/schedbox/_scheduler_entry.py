"""The exports of a scheduler component."""

from typing import Any

from . import Refuse, _runtime
from ._bindings import Err, exported
from .scheduler import Admission, EndReason, Job, Scheduler, _ending

_PLUGIN = _runtime.load(Scheduler)
_POINT = exported("scheduler_events").WakeReason_Point
_BEST_EFFORT = Admission.BEST_EFFORT


class SchedulerEvents:
    def describe(self) -> Any:
        try:
            return _runtime.describe(_PLUGIN, ["table"] if _PLUGIN.needs_table else [])
        except BaseException as error:
            _runtime.crash(error)

    def start(self, now: int, setup: Any) -> None:
        try:
            _runtime.reseed()
            setup.parameters = _runtime.values(setup.parameters)
            self.plugin = _PLUGIN()
            self.plugin.start(now, setup)
            self.plugin.adopt(now, setup.jobs)
        except Refuse as refusal:
            raise Err(str(refusal)) from None
        except BaseException as error:
            _runtime.crash(error)

    def task_arrival(self, now: int, job: Job) -> Admission:
        try:
            answer: object = self.plugin.task_arrival(now, job)
            if answer is None:
                return _BEST_EFFORT
            if not isinstance(answer, Admission):
                raise TypeError(f"task_arrival must return an Admission or None, not {answer!r}")
            return answer
        except BaseException as error:
            _runtime.crash(error)

    def wake_up(self, now: int, reason: Any) -> None:
        try:
            if isinstance(reason, _POINT):
                self.plugin.wake_up(now, reason.value)
            else:
                self.plugin.deadline_miss(now, reason.value)
        except BaseException as error:
            _runtime.crash(error)

    def task_end(self, now: int, job: int, reason: EndReason) -> None:
        try:
            _ending[0] = job
            self.plugin.task_end(now, job, reason)
            _ending[0] = None
        except BaseException as error:
            _runtime.crash(error)
