"""The keywords of `solve` that describe the data, and not the solver."""

from typing import NamedTuple

from numpy.typing import ArrayLike


class DataOptions(NamedTuple):
    """As the caller gave them, and not yet checked. `solve` documents each."""

    noise_samples: ArrayLike | None = None
    noise_cov: ArrayLike | None = None
    groups: ArrayLike | None = None
    allow_nan: bool = False
    positions: ArrayLike | None = None
    nonnegative: bool = False

    @property
    def has_known_noise(self) -> bool:
        return self.noise_samples is not None or self.noise_cov is not None


NOTHING_STATED = DataOptions()

DATA_KEYWORDS = DataOptions._fields
