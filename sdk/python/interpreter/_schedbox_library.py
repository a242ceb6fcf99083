"""The standard library, kept in memory. It is read while the interpreter is made, since a plug-in has no files."""

import contextlib
import importlib
import marshal
import os
import warnings

# These need a screen, processes, a network or compiled code that the sandbox lacks, or are tests and tools.
_LEFT_OUT = {
    *("__pycache__", "_pyrepl", "ctypes", "curses", "dbm", "ensurepip", "idlelib", "lib-dynload", "multiprocessing"),
    *("pydoc_data", "site-packages", "sqlite3", "test", "tkinter", "turtle", "turtledemo", "venv", "wsgiref", "xmlrpc"),
}

# Importing these now saves every run the fuel and the time.
_COMMON = (
    *("abc", "bisect", "collections", "collections.abc", "copy", "dataclasses", "decimal", "enum", "fractions"),
    *("functools", "heapq", "itertools", "math", "operator", "random", "re", "statistics", "typing", "__future__"),
)


def read() -> dict[str, tuple[bool, bytes]]:
    """By module name, whether it is a package, and its compiled code."""
    root = os.path.dirname(warnings.__file__)
    modules = {}
    for folder, subfolders, files in os.walk(root):
        subfolders[:] = sorted(set(subfolders) - _LEFT_OUT)
        for file in sorted(files):
            path = os.path.join(folder, file)
            name = os.path.relpath(path, root).removesuffix(".py").replace("/", ".")
            if file.endswith(".py") and name not in _LEFT_OUT:
                with open(path, "rb") as source, contextlib.suppress(SyntaxError):
                    code = compile(source.read(), path, "exec", dont_inherit=True)
                    modules[name.removesuffix(".__init__")] = (file == "__init__.py", marshal.dumps(code))
    return modules


def import_common() -> None:
    for name in _COMMON:
        importlib.import_module(name)
