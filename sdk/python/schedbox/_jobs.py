"""The records and enums of a scheduler, straight from the bindings: copying them would slow every event."""

from ._bindings import exported, imported

_jobs = imported("jobs")
_locks = imported("locks")
_events = exported("scheduler_events")

Job, JobKind, LiveJob, Task = _jobs.Job, _jobs.JobKind, _jobs.LiveJob, _jobs.Task
OfflineTable, PlannedRun, Window = _jobs.OfflineTable, _jobs.PlannedRun, _jobs.Window
Admission, EndReason, Setup = _events.Admission, _events.EndReason, _events.Setup
LockAnswer, Section, User = _locks.LockAnswer, _locks.Section, _locks.User

# The bindings make a member by calling the enum with its number, which takes a tenth of an event. A look-up is faster.
_jobs.JobKind = tuple(JobKind).__getitem__
_events.EndReason = tuple(EndReason).__getitem__
