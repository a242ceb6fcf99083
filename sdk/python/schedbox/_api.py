"""The Python API. Each function runs the command of the same name, so results are the same in both."""

import csv
import json
import os
import sys
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from . import _toml
from ._command import call
from ._results import Analysis, Comparison, Row, RunResult, SweepResult

if sys.version_info >= (3, 11):  # noqa: UP036 - the package also installs on 3.10
    import tomllib
else:
    import tomli as tomllib

File = str | os.PathLike[str]
Source = File | Mapping[str, Any]
"""A file, or a dict with the keys of its TOML. Paths in a dict start from the working directory."""
Time = float | str
"""A number in the scenario's unit, or text such as "2s"."""
Settings = Mapping[str, bool | float | str]

# The columns of a sweep's tables that are text even if they look like numbers.
_TEXT_COLUMNS = ("plugin", "status", "measure")


def run(
    scenario: Source,
    plugin: File | None = None,
    *,
    parameters: Settings | None = None,
    horizon: Time | None = None,
    seed: int | None = None,
    cpus: int | None = None,
    swaps: Mapping[Time, File] | None = None,
    jobs: bool = False,
    window: tuple[Time, Time] | None = None,
    urgent: str | None = None,
    columns: str | None = None,
    limits: Settings | None = None,
) -> RunResult:
    """Simulates a scenario under a built-in plug-in or a file such as "mine.py".

    `swaps` maps times to plug-ins, `jobs` keeps every job, and `window` is the part of the run to chart.
    """
    name, text = _input(scenario)
    with tempfile.TemporaryDirectory() as folder:
        chart = Path(folder, "chart.svg")
        options = _options(
            plugin=plugin, horizon=horizon, seed=seed, cpus=cpus, urgent=urgent, columns=columns, svg=chart
        )
        options += _options(window=window and f"{window[0]}..{window[1]}") + ["--jobs"] * jobs
        options += _pairs("set", parameters) + _pairs("swap", swaps) + _pairs("limit", limits)
        data = json.loads(call(["run", "--json", *options, "--", name], text))
        return RunResult(data, chart.read_text(encoding="utf-8"))


def compare(
    scenario: Source,
    *plugins: File | Iterable[File],
    horizon: Time | None = None,
    seed: int | None = None,
    cpus: int | None = None,
    urgent: str | None = None,
    columns: str | None = None,
    limits: Settings | None = None,
) -> Comparison:
    """Runs two or more plug-ins on one scenario. Parameters follow a name: "round-robin,quantum=2"."""
    name, text = _input(scenario)
    groups = [[plugin] if isinstance(plugin, str | os.PathLike) else plugin for plugin in plugins]
    names = [os.fspath(plugin) for group in groups for plugin in group]
    with tempfile.TemporaryDirectory() as folder:
        page = Path(folder, "comparison.html")
        options = _options(horizon=horizon, seed=seed, cpus=cpus, urgent=urgent, columns=columns, html=page) + _pairs(
            "limit", limits
        )
        data = json.loads(call(["compare", "--json", *options, "--", name, *names], text))
        html = page.read_text(encoding="utf-8")
    rows = [
        {"plugin": entry["name"], **entry["result"]["summary"], "first_difference_ns": entry["first_difference_ns"]}
        for entry in data["runs"]
    ]
    return Comparison(data, rows, [RunResult(entry["result"]) for entry in data["runs"]], html)


def analyze(
    scenario: Source, *, cpus: int | None = None, urgent: str | None = None, columns: str | None = None
) -> Analysis:
    """Applies the schedulability tests."""
    name, text = _input(scenario)
    data = json.loads(
        call(["analyze", "--json", *_options(cpus=cpus, urgent=urgent, columns=columns), "--", name], text)
    )
    rows = [
        {"node": node["node"], **{key: test[key] for key in ("name", "policy", "kind", "verdict")}}
        for node in data["nodes"]
        for test in node["tests"]
    ]
    return Analysis(data, rows)


def generate(recipe: Source | None = None, *, seed: int = 0, **settings: Any) -> dict[str, Any]:
    """Draws a scenario, as a dict to edit or to run. The settings are those of an experiment's [generate] table.

    For example, `generate(tasks=8, utilisation=0.9, periods=(10, 100), seed=1)`.
    """
    if recipe is not None and not isinstance(recipe, Mapping) and settings:
        recipe = tomllib.loads(Path(recipe).read_text(encoding="utf-8-sig"))
    name, text = _input({**(recipe or {}), **settings} if recipe is None or isinstance(recipe, Mapping) else recipe)
    return tomllib.loads(call(["generate", f"--seed={seed}", "--", name], text))


def sweep(
    experiment: Source, *, output: File | None = None, threads: int | None = None, limits: Settings | None = None
) -> SweepResult:
    """Runs an experiment. With an `output` folder, its files are kept there, and a sweep that was stopped resumes."""
    name, text = _input(experiment)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(output or scratch)
        call(["sweep", *_options(output=folder, threads=threads), *_pairs("limit", limits), "--", name], text)
        plots = {plot.stem: plot.read_text(encoding="utf-8") for plot in sorted(folder.glob("*.svg"))}
        return SweepResult(_rows(folder / "runs.csv"), _rows(folder / "summary.csv"), plots)


def _input(source: Source) -> tuple[str, str | None]:
    """The file name for the command, and the text for its standard input."""
    return ("-", _toml.document(source)) if isinstance(source, Mapping) else (os.fspath(source), None)


def _word(value: object) -> str:
    if isinstance(value, bool):
        return "true" if value else "false"
    return os.fspath(value) if isinstance(value, os.PathLike) else str(value)


def _options(**values: object) -> list[str]:
    return [f"--{name}={_word(value)}" for name, value in values.items() if value is not None]


def _pairs(option: str, values: Mapping[Any, Any] | None) -> list[str]:
    return [f"--{option}={name}={_word(value)}" for name, value in (values or {}).items()]


def _rows(table: Path) -> list[Row]:
    with table.open(newline="", encoding="utf-8-sig") as file:
        return [
            {column: cell if column in _TEXT_COLUMNS else _number(cell) for column, cell in row.items()}
            for row in csv.DictReader(file)
        ]


def _number(cell: str) -> float | str | None:
    for parse in (int, float):
        try:
            return parse(cell)
        except ValueError:
            pass
    return cell or None
