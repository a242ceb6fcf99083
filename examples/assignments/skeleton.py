"""Your scheduler. Times are whole nanoseconds, and need not be whole milliseconds."""

from schedbox.scheduler import EndReason, Job, Scheduler, Setup, SortedTable


class Mine(Scheduler):
    def start(self, now: int, setup: Setup) -> None:
        # The jobs with the smallest keys in this table run.
        self.table = SortedTable()

    def task_arrival(self, now: int, job: Job) -> None:
        # To do: choose the job's key, and call self.table.insert(job.id, key).
        pass

    def task_end(self, now: int, job_id: int, reason: EndReason) -> None:
        self.table.remove(job_id)
