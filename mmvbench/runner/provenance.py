"""What a result depends on besides its spec: the code and the machine."""

import platform
import sys
from collections.abc import Iterable, Sequence
from functools import cache
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path
from typing import Any

import psutil
from threadpoolctl import threadpool_info

import mmvbench
from mmvbench.runner.plugins import Plugin, is_own_module

_AFTER_THE_TRIALS = ("report", "cli")
"""The layers above the runner. No trial can import them, so an edit there repeats no trial."""


@cache
def core_digest() -> str:
    """Of all the package's code that a trial could run, in whatever folder it lies."""
    package = Path(mmvbench.__file__).parent
    code = [*package.rglob("*.py"), *package.rglob("*.m")]
    return _digest(
        file for file in code if file.relative_to(package).parts[0] not in _AFTER_THE_TRIALS
    )


def _origin_digest(module: str | None, plugins: Sequence[Plugin]) -> str:
    """Of the plugin or the installed package that registered a solver or an objective."""
    if module is None:
        return ""
    for plugin in plugins:
        if plugin.path.name == module:
            return plugin.digest
    if is_own_module(module):  # the files that it loads are checked for each outcome
        file = sys.modules[module].__file__
        return "".join(plugin.digest for plugin in plugins if str(plugin.path) == file)
    return _package_digest(module.partition(".")[0])


def fingerprint(origins: Iterable[str | None], plugins: Sequence[Plugin]) -> list[str]:
    """The code that this process runs. Cached digests keep it true if files change on disk."""
    versions = library_versions()
    own = [_origin_digest(origin, plugins) for origin in origins]
    return [core_digest(), versions["numpy"], versions["scipy"], versions["python"], *own]


@cache
def _package_digest(name: str) -> str:
    module = sys.modules[name]
    folders = [Path(folder) for folder in getattr(module, "__path__", [])]
    files = [f for top in folders for f in top.rglob("*") if f.suffix in (".py", ".so", ".pyd")]
    return _digest(files or [Path(str(module.__file__))])


def _digest(files: Iterable[Path]) -> str:
    digest = sha256()
    for file in sorted(files, key=Path.as_posix):
        digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


@cache
def library_versions() -> dict[str, str]:
    versions = {"mmvbench": mmvbench.__version__, "python": platform.python_version()}
    return versions | {name: version(name) for name in ("numpy", "scipy", "pandas", "matplotlib")}


@cache
def describe_machine() -> dict[str, Any]:
    """To be called where the trials run, so that it records the threads they had."""
    keys = ("internal_api", "version", "architecture", "num_threads")
    pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    return {
        "host": platform.node(),
        "cpu": _cpu_name(),
        "cores": psutil.cpu_count(),
        "system": f"{platform.system()} {platform.machine()}",
        "blas": sorted(({key: pool.get(key) for key in keys} for pool in pools), key=str),
        "versions": library_versions(),
    }


def _cpu_name() -> str:
    listing = Path("/proc/cpuinfo")  # platform.processor() says little on Linux
    lines = listing.read_text().splitlines() if listing.exists() else []
    models = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(models, platform.processor() or platform.machine())
