"""Prints the jobs that SimSo simulates in a second. Its argument is JSON: [class, cpus, horizon, tasks]."""

import contextlib
import io
import json
import statistics
import sys
import time

from simso.configuration import Configuration
from simso.core import Model


def jobs_per_second(scheduler: str, cpus: int, horizon: int, tasks: list[tuple[float, int]]) -> float:
    """Time the simulation alone, without the imports or the set-up. Each task is its WCET and period."""
    configuration = Configuration()
    configuration.duration = horizon * configuration.cycles_per_ms
    for number, (wcet, period) in enumerate(tasks, 1):
        configuration.add_task(name=f"T{number}", identifier=number, period=period, wcet=wcet, deadline=period)
    for number in range(1, cpus + 1):
        configuration.add_processor(name=f"CPU{number}", identifier=number)
    configuration.scheduler_info.clas = f"simso.schedulers.{scheduler}"
    configuration.check_all()
    model = Model(configuration)
    began = time.perf_counter()
    # Its global EDF prints each decision.
    with contextlib.redirect_stdout(io.StringIO()):
        model.run_model()
    return sum(len(task.jobs) for task in model.task_list) / (time.perf_counter() - began)


print(statistics.median(jobs_per_second(*json.loads(sys.argv[1])) for _ in range(3)))
