from schedbox import Parameter, Refuse, kernel, report, stealing
from schedbox.scheduler import Admission, EndReason, Scheduler


def give_up():
    raise RuntimeError("the probe is done")


class Probe(Scheduler):
    """Uses every call"""

    parameters = (Parameter("mode", ["calm", "refuse"], "calm"), Parameter("delay", "duration"))
    needs = ("table",)

    def start(self, now, setup):
        if setup.parameters["mode"] == "refuse":
            raise Refuse("asked to")
        self.delay = setup.parameters["delay"]
        print("start", setup.tasks[0].name, kernel.task_field(0, "level"), "delay", self.delay, end=" ")
        print("cycle", setup.table.cycle, "switch", kernel.switch_cost(), "nodes", stealing.nodes(), end=" ")
        print("turn", stealing.next_turn(1), "offers", len(stealing.offers()))

    def task_arrival(self, now, job):
        stealing.offer([job.id])
        level, stolen = kernel.job_field(job.id, "level"), int(stealing.steal(job.id))
        print("arrival", job.id, "priority", job.priority, "level", level, "stolen", stolen)
        kernel.insert(job.id, 0)
        kernel.remove(job.id)
        kernel.insert(job.id, 0)
        kernel.pin(job.id, 0)
        kernel.pin(job.id, None)
        kernel.guarantee(job.id)
        kernel.set_wake_up_point(now + 1, 4)
        kernel.delete_wake_up_point(now + 0.5, 4)
        try:
            kernel.insert(job, 0)
        except TypeError as error:
            assert "a job's id must be an int" in str(error)
        kernel.set_wake_up_point(now + self.delay, 5)
        kernel.dispatch()
        report("figure", 2.5)
        return Admission.GUARANTEED

    def wake_up(self, now, point):
        print("woken", point, "running", kernel.running(0), "executed", kernel.executed(0))

    def task_end(self, now, job_id, reason):
        kernel.reject(job_id)
        if reason is EndReason.COMPLETED:
            give_up()
