"""What a problem asks of a solver. `Solver.check` holds that against what the solver takes."""

from enum import Flag, auto
from typing import NamedTuple

from mmvbench.model.loss import Structure


class Feature(Flag):
    """Something that a problem may have, and that a solver may or may not take."""

    # The form in which A is given. A problem has exactly one of these four.
    DENSE = auto()
    SPARSE = auto()
    OPERATOR = auto()
    GROUPS = auto()

    COMPLEX = auto()
    GAPS = auto()
    """Entries of Y are missing."""
    POSITIONS = auto()
    """The columns of A have positions, and the sources are to be placed between them."""
    NONNEGATIVE = auto()


ALL_FORMS = Feature.DENSE | Feature.SPARSE | Feature.OPERATOR | Feature.GROUPS
ALL_FEATURES = ~Feature(0)


class Demands(NamedTuple):
    """All that decides whether a solver applies. A spec knows it before any data are made."""

    structure: Structure
    features: Feature
    m: int
    axes: int = 0
    """The number of coordinates of each position, if there are positions."""
