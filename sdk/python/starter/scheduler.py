from schedbox.scheduler import Job, Key, Scheduler


class Edf(Scheduler):
    """Earliest deadline first."""

    def job_key(self, now: int, job: Job) -> Key:
        # The smallest key runs. A job whose key is None runs in the background.
        return job.deadline
