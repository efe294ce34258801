"""Users' plugin files. Each runs as `python plugin.py` would, with its folder first on the path."""

import importlib
import importlib.util
import sys
import traceback
from collections.abc import Sequence
from hashlib import sha256
from pathlib import Path
from typing import NamedTuple

from mmvbench.errors import InputError
from mmvbench.files.text import read_text
from mmvbench.runner import local_files
from mmvbench.solvers.registry import forget_module


class Plugin(NamedTuple):
    path: Path
    digest: str

    @property
    def module(self) -> str:
        return f"mmvbench_plugin_{self.path.stem.replace('.', '_')}"


_active: list[Plugin] = []
_modules_before: set[str] = set()


def read_plugin(path: Path) -> Plugin:
    return Plugin(path.resolve(), sha256(read_text(path).encode()).hexdigest())


def activate(plugins: Sequence[Plugin], ledger: Path | None = None) -> None:
    """Load these, in place of any loaded before. `ledger` is as in `local_files.watch`."""
    _unload()
    _active[:] = plugins = list(dict.fromkeys(plugins))
    local_files.watch([plugin.path.parent for plugin in plugins], ledger)
    # Python takes a file that is edited within a second of its last import for unchanged.
    sys.dont_write_bytecode |= bool(plugins)
    for plugin in plugins:
        sys.path.insert(0, str(plugin.path.parent))
    importlib.invalidate_caches()
    for plugin in plugins:
        _run(plugin)
    _refuse_namesakes()


def is_own_module(name: str) -> bool:
    """Whether a plugin is this module, or brought it in from outside the installed libraries."""
    module = sys.modules.get(name)
    places = [getattr(module, "__file__", None), *vars(module or sys).get("__path__", [])]
    is_new = bool(_active) and name not in _modules_before
    return is_new and any(
        isinstance(p, str) and not local_files.is_installed(Path(p)) for p in places
    )


def _run(plugin: Plugin) -> None:
    path = plugin.path
    if plugin.module in sys.modules:
        raise InputError(f"two plugin files are called {path.name}; rename one")
    if read_plugin(path) != plugin:
        raise InputError(f"{path} was edited during the run; run the same command again")
    try:
        code = compile(read_text(path), path, "exec")
    except SyntaxError as error:
        raise InputError(f"{path}:{error.lineno}: not valid Python: {error.msg}") from None
    spec = importlib.util.spec_from_loader(plugin.module, None, origin=str(path))
    assert spec is not None
    sys.modules[plugin.module] = module = importlib.util.module_from_spec(spec)
    module.__file__ = str(path)
    try:
        exec(code, vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(f"plugin {path} did not load: {describe(error)}") from None


def _unload() -> None:
    for name in [name for name in list(sys.modules) if is_own_module(name)]:
        del sys.modules[name]
        forget_module(name)
    for plugin in _active:
        if str(plugin.path.parent) in sys.path:
            sys.path.remove(str(plugin.path.parent))
    _modules_before.clear()
    _modules_before.update(sys.modules)


def _refuse_namesakes() -> None:
    """Python has one module of each name, so one plugin would silently get the other's helper."""
    folders = {plugin.path.parent for plugin in _active}
    for name in filter(is_own_module, list(sys.modules)) if len(folders) > 1 else ():
        files = [folder / f"{name.replace('.', '/')}.py" for folder in folders]
        if len({file.read_bytes() for file in files if file.is_file()}) > 1:
            raise InputError(f"two plugin files are called {files[0].name}; rename one")


def describe(error: BaseException) -> str:
    """An error on one line, with the last place in the user's own code that it passed."""
    folders = [plugin.path.parent for plugin in _active]
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if any(map((path := Path(frame.filename)).is_relative_to, folders))
        and not local_files.is_installed(path)
    ]
    place = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
    return f"{kind}{' '.join(str(error).split())[:500]}{place}"
