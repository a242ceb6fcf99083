"""Checks the Python API. It runs in a folder that has examples/ and the starter as mine.py."""

import json
import subprocess
import warnings
from pathlib import Path

import numpy
import pandas

import schedbox

FILE = "examples/three-tasks.toml"


def raised(kind, function, *arguments, **options):
    try:
        function(*arguments, **options)
    except kind as error:
        return error
    raise AssertionError(f"no {kind.__name__}")


printed = subprocess.check_output(["schedbox", "run", FILE, "--plugin", "rm", "--json"])
result = schedbox.run(FILE, plugin="rm")
assert result.data == json.loads(printed) and result.summary.missed == 1
assert "<svg" in result._repr_svg_() and "missed=1" in repr(result)
assert list(pandas.DataFrame(result.tasks)["name"]) == ["sensor", "control", "logger"]

name = 'a "b"\\ \u00e9 \U0001f600'
table = pandas.DataFrame({"name": [name, "B"], "wcet": [0.1, 2], "period": numpy.array([4, 6])})
scenario = {"plugin": Path("mine.py"), "horizon": None, "task": table.to_dict("records")}
result = schedbox.run(scenario, horizon="12ms", swaps={6: "round-robin,quantum=1"}, jobs=True)
jobs = pandas.DataFrame(result.jobs)
assert (result.plugin, len(jobs), jobs["task"][0], jobs["executed_ns"][0]) == ("mine", 5, name, 100_000)
assert result.data["swaps"][0]["to"] == "round-robin"
assert schedbox.run(FILE, "edf", parameters={"preemptive": False}).summary.preemptions == 0

comparison = schedbox.compare(FILE, ["edf", "rm"], "mine.py")
assert list(pandas.DataFrame(comparison.rows)["missed"]) == [0, 1, 0] and "<iframe" in comparison._repr_html_()
assert "schedulable" in set(pandas.DataFrame(schedbox.analyze(scenario).rows)["verdict"])

drawn = schedbox.generate(tasks=3, periods=(10, 20), seed=numpy.int64(4))
assert len(drawn["task"]) == 3 and drawn != schedbox.generate(tasks=3, periods=(10, 20), seed=5)
experiment = {
    "plugins": ["mine.py", "rm"],
    "runs": 3,
    "grid": {"load": numpy.linspace(0.5, 0.9, 2)},
    "generate": {"tasks": 3, "utilisation": "$load", "horizon": 200},
    "plot": [{"x": "load", "y": "schedulable"}],
}
swept = schedbox.sweep(experiment)
rows = pandas.DataFrame(swept.rows)
assert len(rows) == 12 and rows[rows["plugin"] == "mine.py"]["schedulable"].mean() == 1
assert "<svg" in swept._repr_html_()

assert "did you mean `period`" in str(raised(schedbox.Error, schedbox.run, {"task": [{"wcet": 1, "perod": 2}]}))
assert "-none.toml" in str(raised(schedbox.Error, schedbox.run, "-none.toml"))
Path("broken.py").write_text(Path("mine.py").read_text().replace("job.deadline", "job.dedline"))
assert "broken.py:9" in str(raised(schedbox.PluginFault, schedbox.run, FILE, "broken.py"))
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    schedbox.run(FILE, "fp")
assert [(item.category, item.filename) for item in caught] == [(schedbox.Notice, __file__)]
