"""Problems from users' files."""

from pathlib import Path
from typing import ClassVar, Literal

import numpy as np
from scipy import sparse

from mmvbench.files.metrics import Needs
from mmvbench.model.features import ALL_FORMS, Feature
from mmvbench.model.given_noise import checked_covariance, checked_samples
from mmvbench.model.groups import checked_groups
from mmvbench.model.inputs import check_shapes
from mmvbench.problems.base import Assets, Instance, Problem, Shape
from mmvbench.schema import Count, SchemaError
from mmvbench.spec.load import at


class Recorded(Problem):
    """Files are named as for `mmvbench solve`, relative to the spec.

    Every trial sees the same data; trials differ in the solvers' draws and in their times.
    """

    kind: Literal["file"] = "file"
    A: str
    Y: str
    X: str | None = None
    """The true X. Without it, the residual takes the place of the error."""
    k: Count | None = None
    dictionary: str | None = None
    """`dct` or a file. Then X = D Theta, and it is Theta that is row-sparse."""
    noise_samples: str | None = None
    """An m x T recording of the noise alone."""
    noise_cov: str | None = None
    """In its place: the noise's covariance, or its m variances."""
    groups: Count | str | None = None
    """The size of each group of columns, or a file with a label for each column."""
    repeats_its_signals: ClassVar[bool] = True

    def asset_key(self) -> object:
        return (
            self.A,
            self.Y,
            self.X,
            self.dictionary,
            self.noise_samples,
            self.noise_cov,
            self.groups,
        )

    def load(self, folder: Path) -> Assets:
        names = ("A", "Y", "X", "dictionary", "noise_samples", "noise_cov", "groups")
        fields = {name: getattr(self, name) for name in names}
        files = {name: value for name, value in fields.items() if isinstance(value, str)}
        assets = Assets.read(folder, keep_sparse=True, **files)
        arrays = assets.arrays
        check_shapes(arrays["A"].shape, arrays["Y"].shape)
        for name in {"Y", "X"} & set(arrays):
            arrays[name] = arrays[name][:, None] if arrays[name].ndim == 1 else arrays[name]
        n, L = arrays["A"].shape[-1], arrays["Y"].shape[1]
        if self.X and arrays["X"].shape != (n, L):
            raise SchemaError(f"has shape {arrays['X'].shape}, but A and Y need {(n, L)}", ("X",))
        assets.check_dictionary(n)
        for name, checked in (
            ("noise_samples", checked_samples),
            ("noise_cov", checked_covariance),
        ):
            if name in arrays:
                with at(name):
                    arrays[name] = checked(arrays[name], len(arrays["Y"]))
        # Build a model of any form now, so that bad data are refused before the first trial.
        self.make(assets, np.random.default_rng()).model(takes=ALL_FORMS)
        return assets

    def shape(self, assets: Assets) -> Shape:
        A, Y = assets.arrays["A"], assets.arrays["Y"]
        atoms = assets.arrays.get("dictionary", A).shape[-1]
        shape = Shape(
            len(Y),
            atoms,
            Y.shape[1],
            self.k,
            matrices=len(A) if A.ndim == 3 else 1,
            itemsize=np.result_type(A.dtype, Y.dtype).itemsize,
        )
        if self.groups:
            count = len(checked_groups(assets.arrays.get("groups", self.groups), atoms).labels)
            return shape._replace(n=count, form=Feature.GROUPS, width=atoms / count)
        return shape._replace(form=Feature.SPARSE) if sparse.issparse(A) else shape

    def knows(self) -> set[Needs]:
        return {Needs.TRUE_X} if self.X else set()

    def knows_its_rows(self) -> bool:
        return bool(self.X and not self.dictionary)

    def make(self, assets: Assets, rng: np.random.Generator) -> Instance:
        get = assets.arrays.get
        X, D = get("X"), get("dictionary", self.dictionary)
        support = np.flatnonzero(X.any(axis=1)) if X is not None and D is None else None
        groups = self.groups if isinstance(self.groups, int) else get("groups")
        return Instance(
            assets.arrays["A"],
            assets.arrays["Y"],
            X,
            support,
            dictionary=D,
            noise_samples=get("noise_samples"),
            noise_cov=get("noise_cov"),
            groups=groups,
        )
