"""The bindings that componentize-py generates during the build. Editors see the stubs beside this file instead."""

import importlib
import sys
from typing import TYPE_CHECKING, Any

if sys.platform != "wasi" and not TYPE_CHECKING:
    raise ImportError("a plug-in runs inside schedbox: use `schedbox run SCENARIO --plugin FILE.py`, or schedbox.run()")


def imported(interface: str) -> Any:
    return importlib.import_module(f"wit_world.imports.{interface}")


def exported(interface: str) -> Any:
    return importlib.import_module(f"wit_world.exports.{interface}")


common = imported("common")
diagnostics = imported("diagnostics")
Err: Any = importlib.import_module("componentize_py_types").Err
