from . import Value

def insert(job: int, position: int) -> None:
    """Puts a job into the table. Position 0 is the front."""

def remove(job: int) -> None:
    """Takes a job out of the table. It keeps its progress."""

def dispatch() -> None:
    """Gives the CPUs to the first jobs of the table, after all events of this instant."""

def set_wake_up_point(at: int, id: int) -> None:
    """Asks for `wake_up(now, id)` at an absolute time."""

def delete_wake_up_point(at: int, id: int) -> None:
    """Takes back a wake-up point."""

def reject(job: int) -> None:
    """Drops a job for good."""

def guarantee(job: int) -> None:
    """Promises that a job meets its deadline."""

def pin(job: int, cpu: int | None) -> None:
    """Restricts a job to one CPU, or frees it."""

def executed(job: int) -> int:
    """The CPU time that a job has had."""

def running(cpu: int) -> int | None:
    """The job on a CPU."""

def switch_cost() -> int:
    """The time that a context switch takes."""

def task_field(task: int, name: str) -> Value | None:
    """One of the user's own fields of a task."""

def job_field(job: int, name: str) -> Value | None:
    """One of the user's own fields of a job."""
