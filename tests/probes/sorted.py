from schedbox import kernel
from schedbox.scheduler import Admission, Scheduler, SortedTable


class Sorted(Scheduler):
    def start(self, now, setup):
        self.table = SortedTable()
        self.spare = SortedTable()

    def task_arrival(self, now, job):
        self.table.insert(job.id, None if job.deadline is None else (job.deadline, -job.id))
        if job.id == 4:
            self.table.update(0, (1, 0))
            self.table.reject(2)
            print("holds", len(self.table), "in the order", *self.table)
            kernel.set_wake_up_point(now, 0)
            kernel.set_wake_up_point(now, 1)
        if job.id == 6:
            kernel.reject(6)
        return Admission.REJECTED if job.id == 5 else None

    def task_end(self, now, job_id, reason):
        self.table.remove(job_id)
