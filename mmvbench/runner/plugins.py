"""Users' plugin files, carried as source text so that any worker can load the same code."""

import ast
import importlib
import importlib.abc
import importlib.util
import sys
import traceback
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from hashlib import sha256
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from mmvbench.errors import InputError
from mmvbench.files.text import read_text
from mmvbench.solvers.registry import forget_module


class Source(NamedTuple):
    path: str
    text: str


@dataclass(frozen=True)
class Plugin:
    module: str
    sources: dict[str, Source]
    """By module name: the plugin, and the files beside it that it imports."""

    @property
    def digest(self) -> str:
        texts = sorted((name, source.text) for name, source in self.sources.items())
        return sha256(repr(texts).encode()).hexdigest()


def read_plugin(path: Path) -> Plugin:
    module = f"mmvbench_plugin_{path.stem.replace('.', '_')}"
    sources, pending = {}, [(module, path)]
    while pending:
        name, file = pending.pop()
        if name not in sources:
            sources[name] = Source(str(file.resolve()), read_text(file))
            pending += _neighbours(sources[name], path.parent)
    return Plugin(module, sources)


def _neighbours(source: Source, folder: Path) -> Iterator[tuple[str, Path]]:
    """The modules and packages in `folder` that the source imports, wherever in it."""
    try:
        tree = ast.parse(source.text)
    except SyntaxError as error:
        raise InputError(f"{source.path}:{error.lineno}: not valid Python: {error.msg}") from None
    for node in ast.walk(tree):
        names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        if isinstance(node, ast.ImportFrom) and node.module and not node.level:
            names = [node.module]
        for top in {name.partition(".")[0] for name in names} - {"mmvbench"}:
            if (folder / f"{top}.py").is_file():
                yield top, folder / f"{top}.py"
            elif (folder / top / "__init__.py").is_file():
                for file in (folder / top).rglob("*.py"):
                    parts = file.relative_to(folder).with_suffix("").parts
                    yield ".".join(parts).removesuffix(".__init__"), file


class _Importer(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Imports from the texts, never from disk: a file edited during a run changes nothing."""

    def __init__(self) -> None:
        self.plugins: list[Plugin] = []
        self.sources: dict[str, Source] = {}

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        if name not in self.sources:
            return None
        origin = self.sources[name].path
        spec = ModuleSpec(name, self, origin=origin, is_package=origin.endswith("__init__.py"))
        spec.has_location = True
        return spec

    def exec_module(self, module: ModuleType) -> None:
        source = self.sources[module.__name__]
        exec(compile(source.text, source.path, "exec"), vars(module))


_importer = _Importer()


def activate(plugins: Sequence[Plugin]) -> None:
    """Make these the loaded plugins. A cluster's workers outlive a run, and may hold others."""
    if _importer.plugins == list(plugins):
        return
    for name in _importer.sources:
        sys.modules.pop(name, None)
        forget_module(name)
    _importer.plugins, _importer.sources = [], {}
    for plugin in plugins:
        for name, source in plugin.sources.items():
            if _importer.sources.setdefault(name, source) != source:
                raise InputError(
                    f"two plugin files are called {Path(source.path).name}; rename one"
                )
    if _importer not in sys.meta_path:
        sys.meta_path.insert(0, _importer)
    for plugin in plugins:
        try:
            importlib.import_module(plugin.module)
        except (Exception, SystemExit) as error:
            path = plugin.sources[plugin.module].path
            raise InputError(f"plugin {path} did not load: {describe(error)}") from None
    _importer.plugins = list(plugins)


def describe(error: BaseException) -> str:
    """An error on one line, with the last place in a plugin that it passed."""
    files = {source.path for source in _importer.sources.values()}
    frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename in files]
    place = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
    return f"{kind}{' '.join(str(error).split())[:500]}{place}"
