"""Turns an exception into a fault that names the author's file and line."""

import traceback
from collections.abc import Mapping

from schedbox._discovery import Mistake

_MAX_FRAMES = 16
_MAX_CHARACTERS = 600

_WHAT_CAN_BE_IMPORTED = (
    "a plug-in can import the pure standard library, and the .py files beside it that it names, "
    "but not what pip installs, and no compiled package such as numpy"
)

_NAMES_OF_PYTHON_2 = ("xrange", "long", "unicode", "cmp", "has_key", "iteritems", "itervalues", "iterkeys", "maxint")

Place = tuple[str, int, str]
"""A file, a line and a function."""


def describe(error: BaseException, files: Mapping[str, bytes | None]) -> tuple[str, str, list[str]]:
    """Returns the kind of fault, its cause and its frames."""
    places = [place for place in _places(error) if place[0] in files]
    where = f" ({places[0][0]}:{places[0][1]})" if places else ""
    kind, advice = "trap", ""
    if _is_python_2(error):
        advice = "; this looks like Python 2, and plug-ins run in Python 3"
    elif isinstance(error, ModuleNotFoundError) and str(error.name).startswith("simso.schedulers."):
        advice = "; put that file beside this one, or install SimSo with `pip install --no-deps simso`"
    elif isinstance(error, ImportError) and str(error.name).startswith("simso"):
        advice = "; only the parts of SimSo that schedulers use are here, and not its simulator or its caches"
    elif isinstance(error, ModuleNotFoundError):
        advice = f"; {_WHAT_CAN_BE_IMPORTED}"
    elif isinstance(error, OSError):
        kind, advice = "forbidden", "; a plug-in has no files, network or processes"
    elif isinstance(error, RecursionError):
        kind = "stack-overflow"
    elif isinstance(error, MemoryError):
        kind = "out-of-memory"
    elif isinstance(error, SystemExit):
        kind = "exited"
    frames = [_frame(place, files) for place in places[:_MAX_FRAMES]]
    return kind, _clean(_message(error)) + where + advice, frames


def _is_python_2(error: BaseException) -> bool:
    if isinstance(error, SyntaxError):
        return isinstance(error, TabError) or "Missing parentheses in call" in error.msg or "<>" in (error.text or "")
    return isinstance(error, NameError | AttributeError) and error.name in _NAMES_OF_PYTHON_2


def _places(error: BaseException) -> list[Place]:
    """Where the error was, innermost first."""
    walked = traceback.walk_tb(error.__traceback__)
    places = [(frame.f_code.co_filename, line, frame.f_code.co_name) for frame, line in walked]
    if isinstance(error, SyntaxError) and isinstance(error.filename, str):
        places.append((error.filename, error.lineno or 1, "<module>"))
    if isinstance(error, Mistake) and error.function is not None:
        code = error.function.__code__
        places.append((code.co_filename, code.co_firstlineno, code.co_name))
    return places[::-1]


def _message(error: BaseException) -> str:
    try:
        text = str(error.msg if isinstance(error, SyntaxError) else error)
    except Exception:
        text = ""
    if isinstance(error, Mistake):
        return text
    return f"{type(error).__name__}: {text}" if text else type(error).__name__


def _frame(place: Place, files: Mapping[str, bytes | None]) -> str:
    file, line, function = place
    source = (files[file] or b"").splitlines()[line - 1 : line] if line else []
    quoted = "".join(f": {text.decode(errors='replace').strip()}" for text in source)
    return _clean(f"{function} ({file}, line {line}){quoted}")


def _clean(text: str) -> str:
    """The bindings cannot pass half of a surrogate pair."""
    return text[:_MAX_CHARACTERS].encode(errors="replace").decode()
