"""The resources that jobs lock. wit/scheduler.wit has the rules. A resource is an index into `resources()`."""

from . import _checks
from ._bindings import imported
from ._jobs import LockAnswer, Section, User

__all__ = ["LockAnswer", "Section", "User", "holder", "resources", "users"]

_raw = imported("locks")


def resources() -> list[str]:
    """The names of the resources."""
    return list(_raw.resources())


def users() -> list[User]:
    """The tasks, one-off jobs and streams of this node that have sections."""
    return list(_raw.users())


def holder(resource: int) -> int | None:
    """The id of the job that holds a resource."""
    job_id: int | None = _raw.holder(_checks.whole(resource, "a resource", 32))
    return job_id
