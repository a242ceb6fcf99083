"""Admission control in Python: EDF, with a processor-demand test for each firm job.

The periodic tasks must be feasible by themselves. It makes promises, takes them over at a swap,
holds jobs to their WCET with a wake-up point, and reports a figure of its own.
"""

from math import lcm

from schedbox import Refuse, kernel, report
from schedbox.scheduler import Admission, EndReason, Job, JobKind, LiveJob, Scheduler, Setup, SortedTable

MAX_JOBS_PER_TEST = 20_000


class DemandTest(Scheduler):
    """EDF that guarantees a firm job exactly when every deadline can still be met."""

    def start(self, now: int, setup: Setup) -> None:
        if setup.cpus != 1 or any(task.kind is not JobKind.PERIODIC or task.jitter for task in setup.tasks):
            raise Refuse("it needs one CPU, and periodic tasks without jitter")
        self.tasks = [(task.offset, task.period or 0, task.deadline or 0, task.wcet) for task in setup.tasks]
        self.hyperperiod = lcm(*(period for _, period, _, _ in self.tasks))
        if sum(wcet * self.hyperperiod // period for _, period, _, wcet in self.tasks) > self.hyperperiod:
            raise Refuse("the periodic tasks overload the CPU")
        self.table = SortedTable()
        self.promised: dict[int, tuple[int, int]] = {}  # the deadline and WCET of each guaranteed job

    def least_slack(self, now: int, first_release: int, extra: list[tuple[int, int]]) -> int:
        """The least of (deadline - now - work due by then), over the promised, extra and coming jobs."""
        due = extra + [(deadline, wcet - kernel.executed(job)) for job, (deadline, wcet) in self.promised.items()]
        until = max([now, *(deadline for deadline, _ in due)]) + self.hyperperiod
        for offset, period, deadline, wcet in self.tasks:
            releases = range(max(offset, first_release + (offset - first_release) % period), until, period)
            if len(releases) > MAX_JOBS_PER_TEST:
                return -1
            due += [(release + deadline, wcet) for release in releases]
        slack, work = until - now, 0
        for deadline, wcet in sorted(due):
            work += wcet
            slack = min(slack, deadline - now - work)
        return slack

    def promise(self, job: Job) -> None:
        self.promised[job.id] = (job.deadline or 0, job.wcet or 0)
        self.table.insert(job.id, (job.deadline, job.task))

    def adopt(self, now: int, jobs: list[LiveJob]) -> None:
        for live in jobs:
            if live.guaranteed or live.job.kind is JobKind.PERIODIC:
                self.promise(live.job)
                kernel.guarantee(live.job.id)
            else:
                self.table.insert(live.job.id, None)
        # A swap comes before the arrivals of its instant.
        if self.least_slack(now, now, []) < 0:
            raise Refuse("it cannot meet every deadline from here on")
        self.watch_budget(now)

    def task_arrival(self, now: int, job: Job) -> Admission:
        if job.deadline is None or job.wcet is None:
            self.table.insert(job.id, None)
            return Admission.BEST_EFFORT
        if job.kind is JobKind.APERIODIC:
            # The periodic jobs of this instant have arrived already.
            slack = self.least_slack(now, now + 1, [(job.deadline, job.wcet)])
            report("least slack (ms)", slack / 1e6)
            if slack < 0:
                return Admission.REJECTED
        self.promise(job)
        self.watch_budget(now)
        return Admission.GUARANTEED

    def task_end(self, now: int, job_id: int, reason: EndReason) -> None:
        self.promised.pop(job_id, None)
        self.table.remove(job_id)
        self.watch_budget(now)

    def wake_up(self, now: int, point: int) -> None:
        if point in self.promised and kernel.executed(point) >= self.promised[point][1]:
            del self.promised[point]
            self.table.remove(point)
            kernel.reject(point)
            self.watch_budget(now)

    def watch_budget(self, now: int) -> None:
        """Wakes up when the first job would overrun, so that it cannot break another's guarantee."""
        first = next(iter(self.table), None)
        if first is not None and first in self.promised:
            kernel.set_wake_up_point(now + max(self.promised[first][1] - kernel.executed(first), 0), first)
