"""Simulates the task sets on standard input with SimSo, and saves set N as N.xml.

Prints, for each set, when each job finished in nanoseconds, or null if a job was aborted.
"""

import contextlib
import io
import json
import sys

from simso.configuration import Configuration
from simso.core import Model


def finishes(number, task_set):
    configuration = Configuration()
    configuration.duration = task_set["horizon"] * configuration.cycles_per_ms
    configuration.task_data_fields["priority"] = "int"
    configuration.task_data_fields.update(cbs_period="float", cbs_deadline="float", cbs_maximum_runtime="float")
    for identifier, task in enumerate(task_set["tasks"], 1):
        server = {"cbs_period": task["period"], "cbs_deadline": task["deadline"], "cbs_maximum_runtime": task["wcet"]}
        configuration.add_task(
            name=f"T{identifier}",
            identifier=identifier,
            period=task["period"],
            activation_date=task["offset"],
            wcet=task["wcet"],
            deadline=task["deadline"],
            abort_on_miss=task_set.get("aborts", True),
            data={"priority": task["priority"], **server},
        )
    for identifier in range(1, task_set["cpus"] + 1):
        configuration.add_processor(name=f"CPU{identifier}", identifier=identifier)
    configuration.scheduler_info.clas = f"simso.schedulers.{task_set['class']}"
    configuration.check_all()
    configuration.save(f"{number}.xml")
    model = Model(configuration)
    with contextlib.redirect_stdout(io.StringIO()):
        model.run_model()
    jobs = [(f"{task.name}#{index}", job) for task in model.task_list for index, job in enumerate(task.jobs)]
    if any(job.aborted for _, job in jobs):
        return None
    return {name: job.end_date for name, job in jobs if job.end_date and job.end_date < configuration.duration}


print(json.dumps([finishes(number, task_set) for number, task_set in enumerate(json.load(sys.stdin))]))
