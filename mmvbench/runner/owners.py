"""Tells whether a file or a call belongs to the user's own code, to a library or to Python."""

import site
import sys
import sysconfig
from functools import cache, lru_cache
from pathlib import Path
from types import FrameType

KNOWN_LIBRARIES = frozenset(
    {"numpy", "scipy", "pandas", "sklearn", "numba", "llvmlite", "matplotlib", "PIL", "abess"}
    | {"mmvbench", "loky", "psutil", "pydantic", "pydantic_core", "threadpoolctl", "yaml"}
    | {"jinja2", "markupsafe", "rich", "typer"}
)
"""Those that mmvbench uses. Their compiled code opens files through Python, where it is seen."""


@lru_cache(maxsize=4096)
def is_installed(file: str | Path) -> bool:
    """Whether it belongs to Python, to a library or to mmvbench, and so is not the user's own."""
    path = Path(file)
    return path.name.startswith("<") or any(map(path.is_relative_to, _installed_folders()))


def package_of(file: Path) -> str | None:
    """The name by which an installed library's file is imported."""
    tops = (file.relative_to(f).parts[0] for f in _site_folders() if f in file.parents)
    return next((top.partition(".")[0] for top in tops), None)


def callers(frame: FrameType | None) -> list[str]:
    """The packages on the stack, innermost first, down to the user's own code, which is ""."""
    packages = []
    while frame and is_installed(frame.f_code.co_filename):
        packages.append(str(frame.f_globals.get("__name__")).partition(".")[0])
        if packages[-1] == "mmvbench":
            return packages
        frame = frame.f_back
    if frame:
        packages.append("")
    return packages


def without_stdlib(packages: list[str]) -> list[str]:
    return [package for package in packages if package not in sys.stdlib_module_names]


@cache
def _site_folders() -> list[Path]:
    own = [sysconfig.get_path(key) for key in ("purelib", "platlib")]
    return list(map(Path, [*own, *site.getsitepackages(), site.getusersitepackages()]))


@cache
def _installed_folders() -> list[Path]:
    pythons = [sysconfig.get_path(key) for key in ("stdlib", "platstdlib")]
    systems = ["/usr/lib", "/lib", "/lib64"]
    return [*_site_folders(), *map(Path, pythons + systems), Path(__file__).parents[1]]
