from schedbox.scheduler import EndReason, Job, Scheduler, Setup, SortedTable


class Edf(Scheduler):
    """Earliest deadline first."""

    def start(self, now: int, setup: Setup) -> None:
        self.table = SortedTable()

    def task_arrival(self, now: int, job: Job) -> None:
        # The smallest key runs. A job whose key is None runs in the background.
        self.table.insert(job.id, job.deadline)

    def task_end(self, now: int, job_id: int, reason: EndReason) -> None:
        self.table.remove(job_id)
