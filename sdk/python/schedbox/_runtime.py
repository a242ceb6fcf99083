"""What the entry points of all worlds share: finding the author's class, its description, and failing well."""

import importlib
import io
import linecache
import os
import sys
import traceback
from types import ModuleType
from typing import Any, NoReturn, TypeVar

from . import Parameter, Plugin, Refuse, Value
from ._bindings import Err, common

P = TypeVar("P", bound=Plugin)

_MAX_FRAMES = 16


def load(base: type[P]) -> type[P]:
    """Imports plugin.py, during the build, and returns its one class that derives from `base`.

    The bases of that class do not count, nor does an imported class beside one that plugin.py defines.
    """
    module = importlib.import_module("plugin")
    classes = [item for item in vars(module).values() if isinstance(item, type) and issubclass(item, base)]
    own = {item for item in classes if item.__module__ == module.__name__} or set(classes) - {base}
    leaves = [item for item in own if not any(issubclass(other, item) for other in own - {item})]
    if len(leaves) != 1:
        found = " and ".join(sorted(item.__name__ for item in leaves)) or "none"
        raise SystemExit(f"plugin.py must define one subclass of {base.__module__}.{base.__name__}, and has {found}")
    _keep_sources(os.path.dirname(module.__file__ or ""))
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(line_buffering=True, write_through=True)
    return leaves[0]


def _keep_sources(folder: str) -> None:
    """Tracebacks quote source lines, and at run time there are no files to read them from."""
    for module in list(sys.modules.values()):
        path = getattr(module, "__file__", None) if isinstance(module, ModuleType) else None
        if path and path.startswith(folder + "/"):
            linecache.cache[path] = (0, None, linecache.getlines(path), path)
    try:
        raise ValueError
    except ValueError:
        # Formatting imports some modules on first use.
        traceback.format_exc()


def reseed() -> None:
    """`random` was seeded during the build. This makes it follow the run's seed."""
    if "random" in sys.modules:
        sys.modules["random"].seed()


def crash(error: BaseException) -> NoReturn:
    """Prints the traceback without the SDK's own frames, and faults."""
    if isinstance(error, SystemExit):
        if isinstance(error.code, str):
            print(error.code)
        os._exit(1)
    if isinstance(error, ModuleNotFoundError):
        print("a plug-in has no files at run time, so import every module at the top of the file")
    frames = error.__traceback__
    while frames and frames.tb_frame.f_globals.get("__name__", "").startswith("schedbox._"):
        frames = frames.tb_next
    # Formatting the thousand frames of an endless recursion would burn all the fuel.
    traceback.print_exception(type(error), error, frames, limit=-_MAX_FRAMES)
    os.abort()


class Guard:
    """Within it, `Refuse` becomes the answer of `start`, and any other exception a fault."""

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, frames: object) -> None:
        if isinstance(error, Refuse):
            raise Err(str(error))
        if error is not None:
            crash(error)


def describe(plugin: type[Plugin]) -> Any:
    summary = (plugin.__doc__ or "").strip().partition("\n")[0]
    parameters = [_declare(parameter) for parameter in plugin.parameters]
    return common.Description(summary, parameters, list(plugin.needs))


def _declare(parameter: Parameter) -> Any:
    if isinstance(parameter.kind, str):
        kind = getattr(common, f"ParameterKind_{parameter.kind.capitalize()}")()
    else:
        kind = common.ParameterKind_Choice(list(parameter.kind))
    default = parameter.default
    written = None if default is None else str(default).lower() if isinstance(default, bool) else str(default)
    return common.Parameter(parameter.name, kind, written, parameter.help)


def values(parameters: list[tuple[str, Any]]) -> dict[str, Value]:
    return {name: value.value for name, value in parameters}
