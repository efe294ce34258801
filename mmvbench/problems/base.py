"""What every kind of problem provides."""

import json
from abc import abstractmethod
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import cached_property
from hashlib import sha256
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from scipy import sparse

from mmvbench.files.arrays import read_table
from mmvbench.files.groups import read_groups
from mmvbench.files.metrics import METRICS, Needs, in_order, metric_names
from mmvbench.labels.alignment import aligned
from mmvbench.labels.table import Table
from mmvbench.model.data_options import NOTHING_STATED, DataOptions
from mmvbench.model.dictionary import checked_dictionary
from mmvbench.model.features import Feature
from mmvbench.model.inputs import as_numbers, require_finite
from mmvbench.model.problem import LinearModel, linear_model
from mmvbench.numerics.linalg import Array, Indices
from mmvbench.schema import Schema, SchemaError
from mmvbench.solvers.result import Result
from mmvbench.spec.load import at

LEAST_SQUARES = "least_squares"

_ENTRIES_PER_COLUMN = 16
"""A rough allowance for the memory of an operator or a sparse matrix."""


@dataclass
class Assets:
    """The arrays that all trials of a problem share. They are made once and sent to the workers."""

    arrays: dict[str, Array] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @classmethod
    def read(cls, folder: Path, keep_sparse: bool = False, **references: str | None) -> Self:
        """The arrays that a problem's fields refer to, with their labels in one order."""
        given = {name: reference for name, reference in references.items() if reference}
        if given.get("dictionary", "").casefold() == "dct":
            del given["dictionary"]
        tables: dict[str, Table] = {}
        for name, reference in given.items():
            with at(name):
                if name == "groups":
                    tables[name] = read_groups(
                        reference, tables.get("dictionary", tables["A"]), folder
                    )
                else:
                    is_sparse = keep_sparse and name == "A"
                    tables[name] = read_table(
                        reference, folder, is_sparse, is_grid=name == "positions"
                    )
        roles = {"A" if name == "matrix" else name: name for name in tables}
        in_order = aligned({role: tables[name] for role, name in roles.items()})
        tables = {name: in_order[role] for role, name in roles.items()}
        notes = [note for table in tables.values() for note in table.notes]
        assets = cls({name: table.array for name, table in tables.items()}, notes)
        for name in ("A", "matrix", "Y", "X", "dictionary", "positions"):
            if name in tables and not sparse.issparse(assets.arrays[name]):
                assets.arrays[name] = as_numbers(assets.arrays[name], name)
                require_finite(assets.arrays[name], name)
        return assets

    def check_positions(self, count: int) -> None:
        positions = self.arrays.get("positions")
        if positions is None:
            return
        if positions.ndim > 2 or count not in (len(positions), positions.size):
            reason = f"has shape {positions.shape}; give a row for each of the {count} sources"
            raise SchemaError(reason, ("positions",))
        self.arrays["positions"] = positions.reshape(count, -1)

    def check_dictionary(self, n: int) -> None:
        if "dictionary" in self.arrays:
            checked_dictionary(self.arrays["dictionary"], n)

    @cached_property
    def digest(self) -> str:
        digest = sha256()
        for name, array in sorted(self.arrays.items()):
            digest.update(f"{name} {array.dtype} {array.shape}".encode())
            for part in _stored_parts(array):
                digest.update(np.ascontiguousarray(part).data)
        return digest.hexdigest()


def _stored_parts(array: Any) -> list[Array]:
    """Of an array or a sparse matrix."""
    return [array.data, array.indices, array.indptr] if sparse.issparse(array) else [array]


def columns_of(A: Array, name: str) -> int:
    if A.ndim != 2:
        raise SchemaError(f"has shape {A.shape}, and must be one matrix", (name,))
    return A.shape[1]


class Shape(NamedTuple):
    m: int
    n: int
    L: int
    k: int | None
    matrices: int = 1
    itemsize: int = 8
    form: Feature = Feature.DENSE
    width: float = 1
    """The mean size of a group. With groups, n and k count those and not columns."""

    @property
    def is_complex(self) -> bool:
        return self.itemsize == np.dtype(complex).itemsize

    def working_bytes(self) -> float:
        """The memory for the data of one trial and for a solver's copies of it."""
        n = self.n * self.width
        is_dense = self.form not in (Feature.SPARSE, Feature.OPERATOR)
        of_a = self.matrices * self.m * n if is_dense else _ENTRIES_PER_COLUMN * n
        return 4.0 * self.itemsize * (of_a + (self.m + n) * self.L)


class Gaps(Enum):
    """The best form in which a solver can be given missing entries."""

    AS_NAN = auto()
    """For a solver that takes missing entries, as `auto` does."""
    LEFT_OUT = auto()
    """For one that takes an A for each signal. The rows that it lacks are zero, which is exact."""
    AS_ZEROS = auto()
    """For one that needs the same A for all signals, as a plugin does."""


class Instance(NamedTuple):
    A: Any
    """An array, a sparse matrix or an operator."""
    Y: Array
    X: Array | None = None
    support: Indices | None = None
    """The true rows: of X, or of its coefficients in the dictionary."""
    dictionary: Array | str | None = None
    noise_samples: Array | None = None
    noise_cov: Array | None = None
    groups: Array | int | None = None
    sources: Array | None = None
    """The true positions, (k, dimensions), where these need not be those of columns."""
    bounds: Array | None = None
    """The Cramer-Rao bounds on their standard errors."""
    missing: Array | None = None
    """A mask of the entries that were not measured, which are zero in Y."""

    def model(
        self,
        stated: DataOptions = NOTHING_STATED,
        *,
        normalize: bool = True,
        takes: Feature = Feature.DENSE,
        joint: bool = True,
        gaps: Gaps = Gaps.AS_ZEROS,
    ) -> LinearModel:
        """As `linear_model`. This instance's own noise, groups and gaps are added to `stated`."""
        A, Y = self.A, self.Y
        stated = stated._replace(
            noise_samples=self.noise_samples, noise_cov=self.noise_cov, groups=self.groups
        )
        if self.missing is not None and gaps is Gaps.LEFT_OUT:
            A = A * ~self.missing.T[:, :, None]
        elif self.missing is not None and gaps is Gaps.AS_NAN:
            Y = np.where(self.missing, np.nan, Y)
            stated = stated._replace(allow_nan=True)
        return linear_model(
            A, Y, stated, dictionary=self.dictionary, normalize=normalize, takes=takes, joint=joint
        )


class Problem(Schema):
    kind: str
    objective: str = LEAST_SQUARES
    """`least_squares`, `logistic`, or the name of one that a plugin has registered."""
    repeats_its_signals: ClassVar[bool] = False
    """Whether all trials have the same X, so that tuning sees the data that are scored."""
    later_fields: ClassVar[tuple[str, ...]] = ()
    """Fields that are newer than the kind. In a sweep, a plugin's option of the same name wins."""

    def identity(self) -> int:
        """A hash that seeds the trials. It leaves out defaults, so a new field changes no seed."""
        fields = self.model_dump(mode="json", exclude_defaults=True) | {"kind": self.kind}
        return int.from_bytes(sha256(json.dumps(fields, sort_keys=True).encode()).digest()[:16])

    def asset_key(self) -> object:
        """Problems with equal keys have the same assets."""
        return None

    def load(self, folder: Path) -> Assets:
        """Read or learn the assets. Paths are relative to `folder`."""
        return Assets()

    @abstractmethod
    def shape(self, assets: Assets) -> Shape:
        """The sizes, with n the number of rows to choose from. Raises if they do not agree."""

    @abstractmethod
    def make(self, assets: Assets, rng: np.random.Generator) -> Instance:
        """The data of one trial."""

    def knows(self) -> set[Needs]:
        """What it knows of the truth, which decides its metrics."""
        return {Needs.TRUE_X}

    def metrics(self) -> list[str]:
        """The results that a spec may refer to: by what they need, and the kind's own last."""
        known = {Needs.NOTHING, *self.knows()}
        names = metric_names(lambda m: m.is_for_specs and m.needs in known)
        names = in_order(names, first=["rel_error", "nmse_db"])
        general = [name for name in names if not METRICS[name].kinds]
        general.sort(key=lambda name: list(Needs).index(METRICS[name].needs))
        return general + [name for name in names if self.kind in METRICS[name].kinds]

    def knows_its_rows(self) -> bool:
        """Whether the true support or source positions are known, as the oracle needs."""
        return True

    def scores(self, assets: Assets, data: Instance, result: Result) -> dict[str, float]:
        """The metrics that are particular to this kind of problem, for a finite estimate."""
        return {}
