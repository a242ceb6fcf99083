"""Write schedbox plug-ins in Python. Times are whole nanoseconds.

In plugin.py, subclass `schedbox.scheduler.Scheduler` or `schedbox.rate.RatePolicy`. A plug-in has no
files at run time, so import every module at the top, where the build sees it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal

from ._bindings import diagnostics

Value = bool | int | float | str


@dataclass(frozen=True)
class Parameter:
    """A setting that users change with `--set NAME=VALUE`.

    `kind` is the name of a type, or the words to choose from. A duration arrives as nanoseconds.
    `default` is written as on the command line. With None, an unset parameter is absent.
    """

    name: str
    kind: Literal["flag", "integer", "number", "duration", "rate", "text"] | list[str]
    default: Value | None = None
    help: str = ""


class Refuse(Exception):
    """Raise it in `start` or `adopt` to decline, with the reason. At a swap, the old plug-in carries on."""


class Plugin:
    """What all kinds of plug-in share. The first line of a subclass's docstring is its summary."""

    parameters: ClassVar[Sequence[Parameter]] = ()
    needs: ClassVar[Sequence[str]] = ()
    """Any of "table" and "priorities". wit/plugin.wit explains them."""


def report(name: str, value: float) -> None:
    """Records a figure of your own, such as spare capacity, for the reports."""
    diagnostics.report(str(name), float(value))
