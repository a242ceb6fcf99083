"""What `schedbox build` makes a scheduler component of. Importing it imports plugin.py."""

from . import _runtime
from ._scheduler_events import KeyEvents, LockEvents, SchedulerEvents
from .scheduler import Scheduler

__all__ = ["KeyEvents", "LockEvents", "SchedulerEvents"]

_runtime.load(Scheduler)
