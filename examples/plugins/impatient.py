"""EDF that drops a job which has not ended some time after its release."""

from schedbox import Parameter, kernel
from schedbox.scheduler import EndReason, Job, Key, Scheduler, Setup


class Impatient(Scheduler):
    """EDF with a limit on response time"""

    parameters = (Parameter("patience", "duration", "5ms", "how long a job may stay"),)

    def start(self, now: int, setup: Setup) -> None:
        self.patience = setup.parameters["patience"]
        self.expiry: dict[int, int] = {}

    def job_key(self, now: int, job: Job) -> Key:
        self.expiry[job.id] = now + self.patience
        kernel.set_wake_up_point(self.expiry[job.id], job.id)
        return job.deadline

    def task_end(self, now: int, job_id: int, reason: EndReason) -> None:
        # A wake-up point would outlive its job.
        kernel.delete_wake_up_point(self.expiry.pop(job_id), job_id)

    def wake_up(self, now: int, point: int) -> None:
        print("giving up on job", point, "after", kernel.executed(point), "ns of work")
        del self.expiry[point]
        kernel.reject(point)
