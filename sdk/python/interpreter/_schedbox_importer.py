"""Imports modules from memory: first the script's own files, then the standard library."""

import marshal
import sys
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any


class Importer:
    """It takes the place of Python's search of the file system, as both finder and loader."""

    def __init__(self, library: dict[str, tuple[bool, bytes]]) -> None:
        self.library = library
        self.files: dict[str, bytes | None] = {}
        """The script's files, by path. A link that leads out of the script's folder has None."""
        self.main_file = ""

    def install(self) -> None:
        sys.meta_path[:] = [self if finder is PathFinder else finder for finder in sys.meta_path]

    def import_script(self, files: list[tuple[str, bytes | None]]) -> ModuleType:
        self.files, self.main_file = dict(files), files[0][0]
        # As in any Python, a file beside the script hides a module of the library, even one that is imported already.
        for path, _ in files[1:]:
            top = path.removesuffix("/__init__.py").removesuffix(".py")
            if top in self.library:
                for name in [name for name in sys.modules if name.partition(".")[0] == top]:
                    del sys.modules[name]
        # The script itself hides nothing, so that one called random.py can still import random.
        name = self.main_file.rpartition(".")[0]
        if not name.isidentifier() or name in sys.modules or name in self.library:
            name = "_script"
        module = sys.modules[name] = ModuleType(name)
        module.__file__, module.__package__ = self.main_file, ""
        self._run_file(self.main_file, module)
        return module

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        base = name.replace(".", "/")
        for file, is_package in ((f"{base}/__init__.py", True), (f"{base}.py", False)):
            if file in self.files and file != self.main_file:
                return self._spec(name, file, is_package)
        # In SimSo's own folder of schedulers, one file imports its neighbours by their full names.
        if (neighbour := f"{name.removeprefix('simso.schedulers.')}.py") in self.files and name.startswith("simso."):
            return self._spec(name, neighbour, False)
        if name in self.library:
            return self._spec(name, None, self.library[name][0])
        if any(file.startswith(f"{base}/") for file in self.files):
            return ModuleSpec(name, None, is_package=True)
        return None

    def _spec(self, name: str, file: str | None, is_package: bool) -> ModuleSpec:
        loader: Any = self
        spec = ModuleSpec(name, loader, origin=file or name, loader_state=file, is_package=is_package)
        spec.has_location = True
        return spec

    def create_module(self, spec: ModuleSpec) -> None:
        """Leaves making the module to Python."""

    def exec_module(self, module: ModuleType) -> None:
        file = module.__spec__ and module.__spec__.loader_state
        if file:
            self._run_file(file, module)
        else:
            exec(marshal.loads(self.library[module.__name__][1]), vars(module))

    def _run_file(self, file: str, module: ModuleType) -> None:
        source = self.files[file]
        if source is None:
            raise PermissionError(f"{file} is a link that leads out of the script's folder")
        exec(compile(source, file, "exec", dont_inherit=True), vars(module))
