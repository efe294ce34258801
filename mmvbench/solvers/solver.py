"""A named solver: how to run it, what it takes, and what it can handle."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cache, cached_property
from importlib.metadata import PackageNotFoundError, version
from importlib.util import find_spec
from typing import Any, NamedTuple

from mmvbench.algorithms.batches import checked_batch_size
from mmvbench.algorithms.options import Options, StochasticOptions
from mmvbench.errors import InputError, unknown
from mmvbench.model.loss import Form, Structure
from mmvbench.schema import SchemaError, spelled
from mmvbench.solvers.driver import Run, Task

_ALTERNATIVES = {
    Form.OPERATOR: "a linear operator; use auto, M-CGIHT, M-HTP or M-NIHT, or give A as a matrix",
    Form.GROUPS: "groups; use auto, M-AP, M-SBL, RAP-MUSIC or a greedy baseline",
}


class NotApplicableError(InputError):
    """The solver cannot be run on this problem, whatever its options."""


class Purpose(StrEnum):
    """What a solver is for. `mmvbench list` shows them under these headings, in this order."""

    DEFAULT = "Start here, with your own data"
    JOINT = "The paper's joint solvers, which recover all signals at once"
    CONCATENATED = "The paper's concatenated solvers, which take one signal at a time"
    GREEDY = "Quick baselines, for columns that are far from parallel"
    SUBSPACE = "For many signals, or for the similar columns of arrays and MEG"
    WITHOUT_K = "Slower baselines that need no k"
    LIBRARY = "Other libraries, once they are installed"
    REFERENCE = "To compare with, in a spec"
    PLUGIN = "Your own"


class Library(NamedTuple):
    package: str
    module: str

    @property
    def version(self) -> str | None:
        """None where it is not installed."""
        return _version(self.package) if find_spec(self.module) else None


@cache
def _version(package: str) -> str | None:
    try:
        return version(package)
    except PackageNotFoundError:
        return None


@dataclass(frozen=True)
class Solver:
    name: str
    summary: str
    run: Callable[[Task[Any, Any, Any]], Run]
    """Takes the Task that the next fields describe, which `check` makes sure of."""
    options: type[Options]
    needs: Structure
    purpose: Purpose = Purpose.PLUGIN
    rows_per_atom: int = 1
    """The method is out of its depth once this many times k exceeds m."""
    needs_k: bool = True
    fixed: Mapping[str, Any] = field(default_factory=dict)
    """Options that the name settles, such as batch_size 1 for MStoIHT."""
    later_options: tuple[str, ...] = ()
    """Those added since its first release. In a sweep, a plugin's option of that name wins."""
    takes: Form = Form.DENSE
    fits_covariance: bool = False
    learns_noise: bool = False
    """Whether it copes with mixed units and missing entries."""
    takes_positions: bool = False
    needs_line_array: bool = False
    keeps_sign: bool = False
    """Whether it can hold X at zero or above."""
    real_only: bool = False
    sees_truth: bool = False
    library: Library | None = None
    origin: str | None = None
    """The module or the .m file that it comes from, for a solver that is not built in."""
    octave: str | None = None
    """The version that runs it, for a MATLAB solver."""
    undeclared: tuple[str, ...] = ()
    """The options that its code mentions, where it takes any name."""

    @cached_property
    def option_names(self) -> list[str]:
        names = dict.fromkeys([*self.options.model_fields, *self.undeclared])
        return [name for name in names if name not in self.fixed]

    @cached_property
    def is_joint(self) -> bool:
        return self.needs is not Structure.SEPARABLE

    @cached_property
    def _defaults(self) -> Options:
        return self.options.parse(self.fixed)

    def configure(self, given: Mapping[str, Any]) -> Options:
        """The checked options."""
        if not given:
            return self._defaults
        known, free = [*self.option_names, *self.fixed], {}
        for key, value in given.items():
            name = spelled(key, known)
            if name not in known and not self.options.takes_any_key():
                reason = unknown(f"{self.name} option", key, self.option_names)
                fix = ". For its own, give it a last input `options`" * bool(self.octave)
                raise SchemaError(reason + fix, (key,))
            if name not in self.fixed:
                free[name if name not in given else key] = value
            elif value != self.fixed[name]:
                other = f"B{self.name}" if name == "batch_size" else "a concatenated solver"
                reason = f"is always {self.fixed[name]} in {self.name}; use {other} to change it"
                raise SchemaError(reason, (key,))
        return self.options.parse({**free, **self.fixed})

    def doubts(self, given: Iterable[str]) -> list[str]:
        """On the options that were accepted only because any name is."""
        return [
            f"the code of {self.name} never mentions the option `{name}`; check its spelling"
            for name in given
            if spelled(name, self.option_names) not in (*self.option_names, *self.fixed)
        ]

    def forms(self, options: Options) -> Form:
        return Form.DENSE if options.is_compiled else self.takes

    def structure(self, options: Options) -> Structure:
        return Structure.SHARED_MATRIX if options.is_compiled else self.needs

    @property
    def versions(self) -> dict[str, str | None]:
        """Of the software of others that runs it."""
        found = {self.library.package: self.library.version} if self.library else {}
        return found | ({"octave": self.octave} if self.octave else {})

    @property
    def missing(self) -> str | None:
        """What to install first, if anything."""
        if self.library is None or self.library.version:
            return None
        return f"{self.name} needs a library that is missing: pip install {self.library.package}"

    def check(
        self,
        structure: Structure,
        form: Form,
        m: int,
        k: int | None,
        options: Options,
        is_complex: bool = False,
        axes: int = 0,
    ) -> None:
        """Refuse a problem that this solver cannot be run on. `axes` are those of its positions."""
        if missing := self.missing:
            raise NotApplicableError(missing)
        if is_complex and self.real_only:
            raise NotApplicableError(f"{self.name} cannot take complex data; `auto` can")
        if axes and not self.takes_positions:
            raise NotApplicableError(f"{self.name} stays on the grid; `auto` takes positions")
        if self.needs_line_array and not (is_complex and axes == 1 and (k or 0) < m):
            raise NotApplicableError(
                f"{self.name} needs a line array: complex data, one position for each column, "
                "and fewer sources than sensors"
            )
        needs, name = self.structure(options), self.name
        if isinstance(options, StochasticOptions) and options.is_compiled:
            name += " with `parallel`" if options.parallel else " on the compiled engine"
        if form in _ALTERNATIVES and form not in self.forms(options):
            raise NotApplicableError(f"{name} cannot take {_ALTERNATIVES[form]}")
        if structure < needs and form is not Form.GROUPS:
            raise NotApplicableError(
                f"{name} needs {needs}; BMStoGradMP and BMStoIHT take this problem"
                + " on the NumPy engine" * (name != self.name)
            )
        if k is None and self.needs_k:
            raise NotApplicableError(
                f"{name} needs k, the number of nonzero rows; `auto` can estimate it"
            )
        if k is not None and isinstance(options, StochasticOptions):
            checked_batch_size(m, k, options)

    def caution(self, m: int, n: int, L: int, k: int | None) -> str | None:
        """A warning where k is more than the method can recover."""
        if k is None or n <= m or self.sees_truth:
            return None
        if k >= m and (not self.fits_covariance or k > 4 * L):
            return (
                f"k = {k} is not below m = {m}, so any k rows fit Y, and only the covariance of "
                "many signals can tell which are right; `auto`, CovFit and M-SBL use that"
                + f", but there are only {L}"
                * (k > 4 * L)
            )
        if self.fits_covariance:
            return None
        if k * self.rows_per_atom > m:
            return (
                f"k = {k} is beyond {self.name}, which is reliable up to about "
                f"m/{self.rows_per_atom} = {m // self.rows_per_atom} rows; "
                "try `auto`, RA-ORMP or M-SBL"
            )
        return None
