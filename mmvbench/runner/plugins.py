"""Loads users' plugin files, which are ordinary Python.

A plugin may import the modules beside it, start programs and use a process pool, with two limits:

- A file beside it that is named like a module of Python's, or like a library that mmvbench uses,
  is never imported in that one's place.
- A pool that spawns new interpreters imports the plugin by its file's name. That name must have
  no dot in it, and must not be that of another module.

Two plugins must not have the same file name, nor import different helpers of the same name.
"""

import importlib
import importlib.util
import re
import sys
import traceback
from collections.abc import Sequence
from contextlib import suppress
from hashlib import sha256
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from typing import NamedTuple

from mmvbench.errors import InputError
from mmvbench.files.text.encoding import read_text
from mmvbench.runner import matlab_plugins
from mmvbench.runner.owners import KNOWN_LIBRARIES, callers, is_installed, without_stdlib
from mmvbench.runner.reuse.ledger import Ledger
from mmvbench.runner.reuse.watch import watching
from mmvbench.solvers.registry import forget_module, load_installed

_LONGEST_MESSAGE = 500  # characters of an error that are shown


class Plugin(NamedTuple):
    path: Path
    digest: str

    @property
    def is_matlab(self) -> bool:
        return self.path.suffix == ".m"


_active: list[Plugin] = []
_modules_before: set[str] = set()
_appended: list[str] = []
_ledger = Ledger(Path())


class _PluginFinder:
    """The plugins' folders come last on the path, and first only for their own imports."""

    @staticmethod
    def find_spec(name: str, path: object, target: object = None) -> ModuleSpec | None:
        if path or name in sys.stdlib_module_names or name in KNOWN_LIBRARIES:
            return None
        if without_stdlib(callers(sys._getframe(1))) != [""]:
            return None
        spec = PathFinder.find_spec(name, [str(plugin.path.parent) for plugin in _active])
        return spec if spec and spec.origin else None  # a namespace package shadows nothing


def read_plugin(path: Path) -> Plugin:
    return Plugin(path.resolve(), sha256(read_text(path).encode()).hexdigest())


def activate(plugins: Sequence[Plugin], copy: Path | None = None) -> None:
    """Load these, in place of any loaded before. The ledger keeps a `copy` of itself there."""
    global _ledger
    _unload()
    _active[:] = plugins = list(dict.fromkeys(plugins))
    names = [plugin.path.name for plugin in plugins]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"two plugin files are called {name}; rename one")
    pythons = [plugin for plugin in plugins if not plugin.is_matlab]
    if pythons:
        # Cached bytecode would hide an edit that is made within a second of the last import.
        sys.dont_write_bytecode = True
        folders = dict.fromkeys(str(plugin.path.parent) for plugin in pythons)
        _appended[:] = [folder for folder in folders if folder not in sys.path]
        sys.path += _appended
        sys.meta_path.insert(0, _PluginFinder)
    importlib.invalidate_caches()
    _ledger = Ledger(plugins[0].path.parent if plugins else Path.cwd(), copy)
    for plugin in plugins:
        if read_plugin(plugin.path) != plugin:
            raise InputError(f"{plugin.path} was edited during the run; run the same command again")
        if plugin.is_matlab:
            matlab_plugins.load(plugin.path, _ledger, copy and copy.parent)
    with watching(_ledger):
        for plugin in pythons:
            _run(plugin.path)
        load_installed()
    _refuse_name_clashes()


def ledger() -> Ledger:
    return _ledger


def is_own_module(name: str) -> bool:
    """Whether a plugin is this module, or brought it in from outside the installed libraries."""
    if not _active or name in _modules_before:
        return False
    module = sys.modules.get(name)
    places = [getattr(module, "__file__", None), *vars(module or sys).get("__path__", [])]
    return any(isinstance(p, str) and not is_installed(p) for p in places)


def _run(path: Path) -> None:
    try:
        code = compile(read_text(path), path, "exec")
    except SyntaxError as error:
        raise InputError(f"{path}:{error.lineno}: not valid Python: {error.msg}") from None
    spec = importlib.util.spec_from_loader(_module_name(path), None, origin=str(path))
    assert spec is not None
    sys.modules[spec.name] = module = importlib.util.module_from_spec(spec)
    module.__file__ = str(path)
    try:
        exec(code, vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(
            f"plugin {path} did not load: {describe(error)}{_shadowing_hint(path, error)}"
        ) from None


def _shadowing_hint(plugin: Path, error: BaseException) -> str:
    quoted = set(re.findall(r"'(\w+)", str(error)))
    for name in quoted & (sys.stdlib_module_names | KNOWN_LIBRARIES):
        if plugin.with_name(name).is_dir() or plugin.with_name(f"{name}.py").exists():
            return f". If it means the `{name}` beside it, rename that: the name is taken"
    return ""


def _module_name(path: Path) -> str:
    """The file's name if no other module has it, so that a process pool can import the plugin."""
    with suppress(ValueError):
        spec = None if "." in path.stem else importlib.util.find_spec(path.stem)
        if spec and spec.origin == str(path):
            return path.stem
    return f"mmvbench_plugin_{path.stem.replace('.', '_')}"


def _unload() -> None:
    matlab_plugins.unload()
    for name in [name for name in list(sys.modules) if is_own_module(name)]:
        del sys.modules[name]
        forget_module(name)
    sys.path[:] = [folder for folder in sys.path if folder not in _appended]
    sys.meta_path[:] = [finder for finder in sys.meta_path if finder is not _PluginFinder]
    _appended.clear()
    _modules_before.clear()
    _modules_before.update(sys.modules)


def _refuse_name_clashes() -> None:
    """Python has one module of each name, so one plugin would silently get the other's helper."""
    folders = {plugin.path.parent for plugin in _active}
    if len(folders) < 2:
        return
    for name in filter(is_own_module, list(sys.modules)):
        files = [folder / f"{name.replace('.', '/')}.py" for folder in folders]
        if len({file.read_bytes() for file in files if file.is_file()}) > 1:
            raise InputError(f"two plugin files are called {files[0].name}; rename one")


def describe(error: BaseException) -> str:
    """An error on one line, with the last place in the user's own code that it passed."""
    folders = [plugin.path.parent for plugin in _active]

    def is_own(file: Path) -> bool:
        return any(map(file.is_relative_to, folders)) and not is_installed(file)

    stack = traceback.extract_tb(error.__traceback__)
    frames = [frame for frame in stack if is_own(Path(frame.filename))]
    place = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
    message = " ".join(str(error).split())
    return f"{kind}{message[:_LONGEST_MESSAGE]}{place}"
