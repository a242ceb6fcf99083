"""Runs the `schedbox` command for the Python API, and turns its complaints into exceptions and warnings."""

import importlib.metadata
import os
import shutil
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Sequence
from functools import cache

_FAULT = 3


class Error(Exception):
    """The command could not do what was asked. The message names the file, the place and the cause."""


class PluginFault(Error):
    """A plug-in broke a rule or a limit, or raised an exception."""

    def __init__(self, message: str, output: str = "") -> None:
        super().__init__(message)
        self.output = output
        """The JSON of the run up to the fault."""


class Notice(UserWarning):
    """Something that the command says beside its result, such as a part of a file that is not modelled."""


@cache
def _program() -> str:
    """The command that came with this package, or else the one on PATH."""
    try:
        installed = importlib.metadata.files("schedbox") or []
    except importlib.metadata.PackageNotFoundError:
        installed = []
    own = [str(file.locate()) for file in installed if file.name in ("schedbox", "schedbox.exe")]
    program = next(filter(os.path.isfile, own), None) or shutil.which("schedbox")
    if program is None:
        raise Error("the schedbox command is not installed")
    return program


def call(arguments: Sequence[str], text: str | None = None) -> str:
    """Runs the command with `text` as its input, and returns its output. Logs and progress go to standard error."""
    complaint: list[str] = []
    notices: list[str] = []
    with tempfile.TemporaryFile() as given, tempfile.TemporaryFile() as output:
        given.write((text or "").encode())
        given.seek(0)
        command = [_program(), *arguments]
        with subprocess.Popen(
            command, stdin=given, stdout=output, stderr=subprocess.PIPE, encoding="utf-8", errors="replace"
        ) as process:
            try:
                for line in process.stderr or ():
                    if complaint or line.startswith("error: "):
                        complaint.append(line)
                    elif line.startswith("notice: "):
                        notices.append(line.removeprefix("notice: ").rstrip())
                    else:
                        sys.stderr.write(line)
            except BaseException:
                # A notebook's interrupt reaches only Python.
                process.kill()
                raise
        output.seek(0)
        printed = output.read().decode()
    for notice in notices:
        warnings.warn(notice, Notice, stacklevel=3)
    message = "".join(complaint).removeprefix("error: ").rstrip()
    if process.returncode == _FAULT:
        raise PluginFault(message, printed)
    if process.returncode != 0:
        raise Error(message or f"schedbox ended with status {process.returncode}")
    return printed
