"""Loads users' .m files. The solvers of one folder share an Octave process.

What Octave reads cannot be observed. So a stored trial is reused only with the same Octave, and if
these are unchanged:

- all .m, .mex and .oct files in the solver's folder and below, and in any folder that it adds
  with `addpath`. An edit to an unrelated script there runs it again, with the other plugins;
- the data files in its folder that the code names: a .mat file anywhere in the code, and another
  file on the line that reads it.

After a change to anything else that the solver reads, the user must give --fresh.
"""

import warnings
from pathlib import Path

from mmvbench.errors import InputError
from mmvbench.runner import first_calls
from mmvbench.runner.reuse.dependencies import DependencyKind, relative
from mmvbench.runner.reuse.ledger import Ledger
from mmvbench.solvers.matlab.octave import Octave
from mmvbench.solvers.matlab.solver import matlab_solver
from mmvbench.solvers.matlab.source import Function, read_function, search_path
from mmvbench.solvers.registry import add_solver, forget_module

_octaves: dict[Path, Octave] = {}
_loaded: dict[Path, Function] = {}


def load(path: Path, ledger: Ledger, scratch: Path | None) -> None:
    """Register the solver, and record its code and its data files in the ledger."""
    function = read_function(path)
    folder = path.parent
    entered: list[Path] = []

    def enter(added: Path) -> None:
        below = (added.relative_to(top).parts for top in entered if added.is_relative_to(top))
        # A folder below one that is recorded is covered by that, unless it is hidden.
        if all(any(part.startswith(".") for part in parts) for parts in below):
            first_calls.notice()
            ledger.note(DependencyKind.MATLAB_CODE, relative(added, ledger.start.home))
            entered.append(added)

    if folder not in _octaves:
        _octaves[folder] = Octave(folder, search_path(folder), scratch, first_calls.notice, enter)
        enter(folder)
    for file in function.data:
        ledger.read(DependencyKind.FILE, file)
    add_solver(matlab_solver(path, function, _octaves[folder]))
    _loaded[path] = function


def check_functions() -> None:
    """Have Octave parse each solver before any work, and leave no Octave running."""
    for path, function in _loaded.items():
        if function.warning:
            warnings.warn(function.warning, stacklevel=1)
        octave = _octaves[path.parent]
        try:
            octave.ask("parse", name=path.stem)
        except InputError as error:
            raise InputError(f"plugin {path} did not load: {error}") from None
        finally:
            octave.close()


def unload() -> None:
    while _loaded:
        forget_module(_loaded.popitem()[0].name)
    while _octaves:
        _octaves.popitem()[1].close()
