"""Fixed priorities with priority inheritance, nested and transitive."""

from schedbox.scheduler import EndReason, Job, Scheduler, Setup, SortedTable


class Inheritance(Scheduler):
    """A job that holds a lock runs at the priority of the most urgent job that waits for it"""

    needs = ("priorities",)

    def start(self, now: int, setup: Setup) -> None:
        self.table = SortedTable()
        self.own: dict[int, int] = {}  # Each job's own key. The smallest runs.
        self.waits: dict[int, tuple[int, int]] = {}  # Each waiter's resource, and its holder.

    def task_arrival(self, now: int, job: Job) -> None:
        self.own[job.id] = -(job.priority or 0)
        self.table.insert(job.id, self.own[job.id])

    def task_end(self, now: int, job_id: int, reason: EndReason) -> None:
        self.table.remove(job_id)
        del self.own[job_id]
        self.waits = {waiter: wait for waiter, wait in self.waits.items() if job_id not in (waiter, wait[1])}
        self.inherit()

    def lock_request(self, now: int, job_id: int, resource: int, holder: int | None) -> None:
        if holder is not None:
            self.waits[job_id] = (resource, holder)
            self.inherit()

    def lock_release(self, now: int, job_id: int, resource: int) -> None:
        self.waits = {waiter: wait for waiter, wait in self.waits.items() if wait[0] != resource}
        self.inherit()

    def inherit(self) -> None:
        keys = dict(self.own)
        for _round in self.waits:  # Each round passes priorities one step further along a chain of waits.
            for waiter, (_, holder) in self.waits.items():
                keys[holder] = min(keys[holder], keys[waiter])
        for job_id, key in keys.items():
            self.table.update(job_id, key)
