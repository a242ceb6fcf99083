from schedbox import criticality, locks, speed
from schedbox.scheduler import LockAnswer, Scheduler, SortedTable


class Locks(Scheduler):
    def start(self, now, setup):
        self.table = SortedTable()
        user = locks.users()[0]
        section = user.sections[0]
        print("user", user.task, user.period, user.priority, locks.resources()[section.resource_id], section.length)
        speed.set_speed(0, 0.3)
        print("speed", speed.speed_of(0), "power", speed.levels()[1].power, "high", criticality.wcet_hi(0))

    def task_arrival(self, now, job):
        self.table.insert(job.id, -job.id)

    def task_end(self, now, job_id, reason):
        self.table.remove(job_id)

    def lock_request(self, now, job_id, resource, holder):
        assert holder == locks.holder(resource)
        print("request", job_id, "free" if holder is None else "held")
        return LockAnswer.GRANT if holder is None else LockAnswer.WAIT

    def lock_release(self, now, job_id, resource):
        print("release", job_id, resource)
