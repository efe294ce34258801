"""Signals planted on the user's own A: what can this instrument recover?"""

from pathlib import Path
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from mmvbench.files.metrics import Needs
from mmvbench.numerics.linalg import Array
from mmvbench.problems.base import Assets, Instance, Shape, columns_of
from mmvbench.problems.synthetic import Linear
from mmvbench.schema import Count, SchemaError


class Instrument(Linear):
    """A is not normalized, so a weak column gives a weak signal. The file sets m and n."""

    kind: Literal["planted"] = "planted"
    A: str
    """The file of the matrix, relative to the spec."""
    positions: str | None = None
    """A file with a row of coordinates for each column of A. `source_distance` needs it."""
    m: Count = 1
    n: Count = 1

    @model_validator(mode="after")
    def _leaves_the_matrix_to_the_file(self) -> Self:
        for name in sorted({"m", "n", "per_signal"} & self.model_fields_set):
            raise SchemaError("is settled by the file `A`; leave it out", (name,))
        return self

    def asset_key(self) -> object:
        return self.A, self.positions, self.dictionary

    def load(self, folder: Path) -> Assets:
        assets = Assets.read(folder, A=self.A, dictionary=self.dictionary, positions=self.positions)
        assets.check_dictionary(columns_of(assets.arrays["A"], "A"))
        assets.check_positions(self.shape(assets).n)
        return assets

    def shape(self, assets: Assets) -> Shape:
        return Linear.shape(self._sized(assets.arrays["A"]), assets)

    def knows(self) -> set[Needs]:
        return {Needs.TRUE_X, Needs.POSITIONS} if self.positions else {Needs.TRUE_X}

    def make(self, assets: Assets, rng: np.random.Generator) -> Instance:
        A = assets.arrays["A"]
        return self._sized(A).sensed_by(A, assets, rng)

    def _sized(self, A: Array) -> Self:
        is_complex = self.complex or np.iscomplexobj(A)
        return self.model_copy(update={"m": len(A), "n": A.shape[1], "complex": is_complex})
