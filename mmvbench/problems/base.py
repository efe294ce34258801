"""What every kind of problem provides."""

import json
from abc import abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from hashlib import sha256
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy import sparse

from mmvbench.errors import InputError
from mmvbench.files.alignment import aligned
from mmvbench.files.arrays import read_table
from mmvbench.model.dictionary import checked_dictionary
from mmvbench.model.inputs import as_numbers, require_finite
from mmvbench.model.linalg import Array, Indices
from mmvbench.model.loss import Form
from mmvbench.model.problem import LinearModel, linear_model
from mmvbench.schema import Schema, SchemaError

LEAST_SQUARES = "least_squares"
ALWAYS_MEASURED = ("residual", "seconds", "iterations")
FROM_THE_TRUTH = (
    "rel_error",
    "success_rate",
    "precision",
    "recall",
    "seconds_to_success",
    "exact_support",
)


@dataclass
class Assets:
    """The arrays that all trials of a problem share. They are made once and sent to the workers."""

    arrays: dict[str, Array] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    row_labels: list[str] | None = None
    """Of A, where its file has them."""

    def read(self, name: str, reference: str, folder: Path, keep_sparse: bool = False) -> Array:
        """Add the array that the problem's field `name` refers to."""
        try:
            table = read_table(reference, folder, keep_sparse, is_grid=name == "positions")
            if name in ("Y", "noise_samples", "noise_cov"):
                table = aligned(table, name, self.row_labels, name == "noise_cov")
        except InputError as error:
            raise SchemaError(str(error), (name,)) from None
        self.arrays[name], self.notes = table.array, self.notes + table.notes
        self.row_labels = table.labels if name == "A" else self.row_labels
        return self.arrays[name]

    def read_matrix(self, name: str, reference: str, folder: Path) -> Array:
        self.arrays[name] = A = as_numbers(self.read(name, reference, folder), name)
        require_finite(A, name)
        if A.ndim != 2:
            raise SchemaError(f"has shape {A.shape}, and must be one matrix", (name,))
        return A

    def read_positions(self, reference: str, count: int, folder: Path) -> None:
        positions = as_numbers(self.read("positions", reference, folder), "positions")
        require_finite(positions, "positions")
        if positions.ndim > 2 or count not in (len(positions), positions.size):
            reason = f"has shape {positions.shape}; give a row for each of the {count} sources"
            raise SchemaError(reason, ("positions",))
        self.arrays["positions"] = positions.reshape(count, -1)

    def read_dictionary(self, reference: str, n: int, folder: Path) -> None:
        """Add the matrix in a file. The DCT needs none."""
        if reference.casefold() != "dct":
            self.arrays["dictionary"] = D = as_numbers(
                self.read("dictionary", reference, folder), "dictionary"
            )
            checked_dictionary(D, n)

    @cached_property
    def digest(self) -> str:
        digest = sha256()
        for name, array in sorted(self.arrays.items()):
            digest.update(f"{name} {array.dtype} {array.shape}".encode())
            stored: Any = array
            parts = (
                (stored.data, stored.indices, stored.indptr) if sparse.issparse(array) else (array,)
            )
            for part in parts:
                digest.update(np.ascontiguousarray(part).data)
        return digest.hexdigest()


class Shape(NamedTuple):
    m: int
    n: int
    L: int
    k: int | None
    matrices: int = 1
    itemsize: int = 8
    form: Form = Form.DENSE
    """With groups, n and k count those, and `width` is their mean size."""
    width: float = 1

    def working_bytes(self) -> float:
        """Room for the data of one trial and for a solver's copies of it."""
        n = self.n * self.width
        of_a = 16 * n if self.form in (Form.SPARSE, Form.OPERATOR) else self.matrices * self.m * n
        return 4.0 * self.itemsize * (of_a + (self.m + n) * self.L)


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

    def model(
        self,
        normalize: bool = True,
        takes: Form = Form.DENSE,
        joint: bool = True,
        positions: Array | None = None,
    ) -> LinearModel:
        about = (self.noise_samples, self.noise_cov, self.groups, takes, joint)
        return linear_model(self.A, self.Y, self.dictionary, normalize, *about, positions=positions)


class Problem(Schema):
    kind: str
    objective: str = LEAST_SQUARES
    repeats_its_signals: ClassVar[bool] = False
    """Whether all trials have the same X, so that no seed sets any aside for tuning."""

    def identity(self) -> int:
        """It seeds the trials. Defaults are left out, so that a new field moves no seed."""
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

    def metrics(self) -> tuple[str, ...]:
        return ALWAYS_MEASURED + FROM_THE_TRUTH

    def scores(self, assets: Assets, X: Array) -> dict[str, float]:
        """Measures of an estimate that are particular to this kind of problem."""
        return {}
