from schedbox import kernel, keys
from schedbox.scheduler import Scheduler

KEYS = [None, 2**53 + 1, 2.5, (2, 7), -4, (2, -1.5), 2, 0, 2**53, 9]


class Keys(Scheduler):
    def job_key(self, now, job):
        if job.id == 7:
            kernel.reject(7)
        if job.id == 9:
            keys.set_key(4, 3)
            keys.set_key(7, 0)
            kernel.guarantee(9)
        return KEYS[job.id]

    def task_end(self, now, job_id, reason):
        print("end", job_id)
