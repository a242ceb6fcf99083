"""The bindings that componentize-py generates during the build. Editors see the stubs beside this file instead."""

import importlib
from typing import Any


def imported(interface: str) -> Any:
    return importlib.import_module(f"wit_world.imports.{interface}")


def exported(interface: str) -> Any:
    return importlib.import_module(f"wit_world.exports.{interface}")


common = imported("common")
diagnostics = imported("diagnostics")
Err: Any = importlib.import_module("componentize_py_types").Err
