"""Problems from users' files."""

from pathlib import Path
from typing import Any, Literal

import numpy as np

from mmvbench.files.arrays import Loaded, as_signals
from mmvbench.model.inputs import as_numbers, check_shapes, require_finite
from mmvbench.model.problem import linear_model
from mmvbench.model.whitening import checked_covariance, checked_samples
from mmvbench.problems.base import ALWAYS_MEASURED, FROM_THE_TRUTH, Assets, Instance, Problem, Shape
from mmvbench.schema import Count, SchemaError
from mmvbench.spec.load import at


class Recorded(Problem):
    """Every trial sees the same data; trials differ in the solvers' draws and in their times."""

    kind: Literal["file"] = "file"
    A: str
    Y: str
    X: str | None = None
    k: Count | None = None
    dictionary: str | None = None
    noise_samples: str | None = None
    noise_cov: str | None = None

    def asset_key(self) -> object:
        return (self.A, self.Y, self.X, self.dictionary, self.noise_samples, self.noise_cov)

    def load(self, folder: Path) -> Assets:
        assets = Assets()
        arrays = assets.arrays
        for name in "AYX":
            if reference := getattr(self, name):
                arrays[name] = as_numbers(assets.read(name, reference, folder), name)
                require_finite(arrays[name], name)
        arrays["Y"], assets.notes = as_signals(Loaded(arrays["Y"], assets.notes), arrays["A"])
        check_shapes(arrays["A"].shape, arrays["Y"].shape)
        for name in {"Y", "X"} & set(arrays):
            arrays[name] = arrays[name][:, None] if arrays[name].ndim == 1 else arrays[name]
        n, L = arrays["A"].shape[-1], arrays["Y"].shape[1]
        if self.X and arrays["X"].shape != (n, L):
            raise SchemaError(f"has shape {arrays['X'].shape}, but A and Y need {(n, L)}", ("X",))
        if self.dictionary:
            assets.read_dictionary(self.dictionary, n, folder)
        for name, checked in (
            ("noise_samples", checked_samples),
            ("noise_cov", checked_covariance),
        ):
            if reference := getattr(self, name):
                noise = assets.read(name, reference, folder)
                with at(name):
                    arrays[name] = checked(noise, len(arrays["Y"]))
        # The plan is the place to refuse them, not each trial.
        linear_model(arrays["A"], arrays["Y"], **self._noise(assets))
        return assets

    def _noise(self, assets: Assets) -> dict[str, Any]:
        return {name: assets.arrays.get(name) for name in ("noise_samples", "noise_cov")}

    def shape(self, assets: Assets) -> Shape:
        A, Y = assets.arrays["A"], assets.arrays["Y"]
        atoms = assets.arrays.get("dictionary", A).shape[-1]
        matrices = len(A) if A.ndim == 3 else 1
        return Shape(len(Y), atoms, Y.shape[1], self.k, matrices, A.itemsize)

    def metrics(self) -> tuple[str, ...]:
        return ALWAYS_MEASURED + FROM_THE_TRUTH * bool(self.X)

    def make(self, assets: Assets, rng: np.random.Generator) -> Instance:
        X, D = assets.arrays.get("X"), assets.arrays.get("dictionary")
        support = np.flatnonzero(X.any(axis=1)) if X is not None and D is None else None
        return Instance(
            assets.arrays["A"], assets.arrays["Y"], X, support, D, **self._noise(assets)
        )
