"""A named solver: how to run it, what it takes, and what it can handle."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cache, cached_property
from importlib.metadata import PackageNotFoundError, version
from importlib.util import find_spec
from typing import Any, NamedTuple

from mmvbench.algorithms.batches import checked_batch_size
from mmvbench.algorithms.cosamp import CosampOptions
from mmvbench.algorithms.options import Options, StochasticOptions, uses_pinv
from mmvbench.errors import InputError, unknown
from mmvbench.evidence.thresholds import MOST_ROWS_PER_SIGNAL
from mmvbench.model.features import ALL_FORMS, Demands, Feature
from mmvbench.model.loss import Structure
from mmvbench.numerics.threads import SCIPY_ON_ONE_THREAD, OneThread
from mmvbench.schema import SchemaError, spelled
from mmvbench.solvers.driver import Run, Task

_REFUSALS = {
    Feature.COMPLEX: "cannot take complex data; `auto` can",
    Feature.POSITIONS: "stays on the grid; `auto` takes positions",
    Feature.OPERATOR: (
        "cannot take a linear operator; use auto, M-CGIHT, M-HTP or M-NIHT, or give A as a matrix"
    ),
    Feature.GROUPS: "cannot take groups; use auto, M-AP, M-SBL, RAP-MUSIC or a greedy baseline",
    Feature.NONNEGATIVE: "cannot keep X non-negative; `auto` can",
    Feature.GAPS: "cannot take missing entries; `auto` can",
}
"""What a solver says of a feature that it does not take. Of several, it names the first."""
_OF_THE_MATRIX = ALL_FORMS | Feature.COMPLEX | Feature.POSITIONS
"""The features that say what kind of A it is. A refusal names these before all else."""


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
    takes: Feature = Feature.DENSE | Feature.COMPLEX
    """All that a problem may have. A sparse A is made dense if need be, and the rest refused."""
    needs_positions: bool = False
    needs_line_array: bool = False
    fits_covariance: bool = False
    """Whether it uses the covariance of many signals, and so can find m rows or more."""
    gives_probabilities: bool = False
    threads: OneThread = SCIPY_ON_ONE_THREAD
    """The limit on BLAS threads. By default NumPy keeps its own, as most authors would expect."""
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
                if self.octave:
                    reason += ". For its own, give it a last input `options`"
                raise SchemaError(reason, (key,))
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

    def features(self, options: Options) -> Feature:
        """What it takes with these options. The compiled engine needs a dense matrix."""
        if options.is_compiled:
            return (self.takes & ~ALL_FORMS) | Feature.DENSE
        return self.takes

    def structure(self, options: Options) -> Structure:
        """What it needs with these options. The compiled engine needs one matrix."""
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

    def check(self, demands: Demands, k: int | None, options: Options) -> None:
        """Refuse a problem that this solver cannot be run on. `solve` and specs both ask here."""
        if missing := self.missing:
            raise NotApplicableError(missing)
        if self.needs_positions and Feature.POSITIONS not in demands.features:
            raise NotApplicableError(f"{self.name} needs `positions`, one for each column of A")
        if self.needs_line_array and not _is_line_array(demands, k):
            raise NotApplicableError(
                f"{self.name} needs a line array: complex data, one position for each column, "
                "and fewer sources than sensors"
            )
        takes_them_all = demands.features in self.features(options)
        if not takes_them_all:
            self._refuse_any_of(demands.features & _OF_THE_MATRIX, options)

        # A solver that takes groups has a form of its own for them, whatever else it needs.
        needs = self.structure(options)
        if demands.structure < needs and Feature.GROUPS not in demands.features:
            advice = "BMStoGradMP and BMStoIHT take this problem"
            if options.is_compiled:
                advice += " on the NumPy engine"
            raise NotApplicableError(f"{self._name_with_engine(options)} needs {needs}; {advice}")

        if uses_pinv(options) and demands.structure < Structure.LEAST_SQUARES:
            raise NotApplicableError(
                f"{self.name} with `least_squares: pinv` needs {Structure.LEAST_SQUARES!s}, "
                "as no other has columns to invert; remove that option"
            )

        if k is None and self.needs_k:
            raise NotApplicableError(
                f"{self._name_with_engine(options)} needs k, the number of nonzero rows; "
                "`auto` can estimate it"
            )
        if k is not None and isinstance(options, StochasticOptions):
            checked_batch_size(demands.m, k, options)
        if not takes_them_all:
            self._refuse_any_of(demands.features, options)

    def _refuse_any_of(self, features: Feature, options: Options) -> None:
        for feature, refusal in _REFUSALS.items():
            if feature in features and feature not in self.features(options):
                # The engine bears on the forms of A, and on nothing else.
                name = self._name_with_engine(options) if feature in ALL_FORMS else self.name
                raise NotApplicableError(f"{name} {refusal}")

    def _name_with_engine(self, options: Options) -> str:
        if not (isinstance(options, StochasticOptions) and options.is_compiled):
            return self.name
        engine = "with `parallel`" if options.parallel else "on the compiled engine"
        return f"{self.name} {engine}"

    def caution(
        self, m: int, n: int, L: int, k: int | None, options: Options | None = None
    ) -> str | None:
        """A warning where k is more than the method can recover."""
        if k is None or n <= m or self.sees_truth:
            return None
        lacks_signals = k > MOST_ROWS_PER_SIGNAL * L
        if k >= m and (lacks_signals or not self.fits_covariance):
            warning = (
                f"k = {k} is not below m = {m}, so any k rows fit Y, and only the covariance of "
                "many signals can tell which are right; `auto`, CovFit and M-SBL use that"
            )
            return f"{warning}, but there are only {L}" if lacks_signals else warning
        if self.fits_covariance:
            return None
        rows_per_atom = self.rows_per_atom
        if isinstance(options, CosampOptions):
            rows_per_atom = 1 + options.new_rows_per_atom
        if k * rows_per_atom > m:
            return (
                f"k = {k} is beyond {self.name}, which is reliable up to about "
                f"m/{rows_per_atom} = {m // rows_per_atom} rows; "
                "try `auto`, RA-ORMP or M-SBL"
            )
        return None


def _is_line_array(demands: Demands, k: int | None) -> bool:
    return Feature.COMPLEX in demands.features and demands.axes == 1 and (k or 0) < demands.m
