"""The detection limit: how strong a row of X must be to be found about half the time.

Only the part of a row that the other chosen rows cannot mimic counts. With P for the projection
off those, row j puts the energy ||P a_j||^2 ||x_j||^2 there. Let e be the energy at which it would
score just the detection threshold, beside the usual noise. Then

    limit_j = sqrt(e) / ||P a_j||.

In white noise of variance s^2, e is about x L s^2, where c L (x - log(1 + x)) is the threshold.
Each kind of evidence gives its own `score_of_source`, which also allows for hum, drift and gaps.
Where the noise is correlated down the rows, a row's gain and the noise along its column both count
over its `row_inflation`. So e is that many times as large.

The limit is for a row with no particular time course, and a group with no particular orientation.
So ||P a_j||^2 is the mean over a group's columns, or over the signals if each has its own matrix.
"""

from math import sqrt

import numpy as np

from mmvbench.evidence.fit import Fit
from mmvbench.evidence.rough import RoughEvidence
from mmvbench.evidence.scores import FitEvidence
from mmvbench.evidence.thresholds import ROUNDING
from mmvbench.model.least_squares import LeastSquares
from mmvbench.numerics.linalg import Array

_ENERGIES = np.geomspace(1e-7, 1e5, 120)
"""The values of e that are tried, over the residual's energy. Between them, the error is 1%."""


def detection_limits(evidence: FitEvidence | RoughEvidence) -> Array:
    """(n,): the limits, in the caller's units. That of a chosen row is the least to be kept at.

    They are infinite for a column that is zero or that the others span, and for all columns if
    the chosen rows leave nothing to tell a further one by.
    """
    loss = evidence.loss
    if evidence.fits_anything:
        return np.full(loss.n, np.inf)
    if isinstance(evidence, RoughEvidence):
        own_energies, exact_level = evidence.own_energies, evidence.level
    else:
        own_energies, exact_level = _own_energies(evidence.fit), ROUNDING

    if evidence.is_exact:
        return _in_callers_units(loss, exact_level**2 * loss.y_energy, own_energies)
    return _in_callers_units(loss, _energies_to_detect(evidence), own_energies)


def limits_of_exact_fit(loss: LeastSquares, count: int) -> Array:
    """The same without a pass over A, for an exact fit on `count` rows that span no other column.

    Any row above rounding would show, and ||P a_j||^2 is taken at its mean, (1 - k / m) ||a_j||^2.
    """
    least_norm = ROUNDING * sqrt(loss.y_energy / (1 - count / loss.m))
    return least_norm * loss.row_units()[:, 0] / np.sqrt(loss.atom_energies)


def _own_energies(fit: Fit) -> Array:
    """||P a||^2 for each column. A ridge is kept only where the rows are too many to do without."""
    if fit.ridge is not None and fit.free_dimensions > 0 and not fit.needs_covariance:
        fit = fit.on(fit.support)
    return fit.own_energies()


def _energies_to_detect(evidence: FitEvidence | RoughEvidence) -> Array:
    """(n,): e for each row, by interpolation in a table of the scores."""
    loss = evidence.loss
    # Rows that stand out may have been left out, as beyond k. A weaker row would be left out too.
    needed_scores = np.full(loss.n, max(evidence.thresholds.to_join, evidence.offered.max()))
    needed_scores[evidence.support] = evidence.thresholds.to_stay

    tried = _ENERGIES * evidence.residual_energy
    widths = np.broadcast_to(loss.widths, loss.n)
    energies = np.empty(loss.n)
    for width in np.unique(loss.widths):
        scores = evidence.score_of_source(tried, width)
        has_width = widths == width
        energies[has_width] = np.interp(needed_scores[has_width], scores, tried, right=np.inf)
    return energies if loss.row_inflation is None else energies * loss.row_inflation


def _in_callers_units(loss: LeastSquares, energies: Array | float, own_energies: Array) -> Array:
    """(n,): sqrt(e) / ||P a_j|| for the caller's columns, from the ||P a||^2 of the scaled ones.

    The units may be too large to square, so those of each row are taken relative to their least.
    """
    units = loss.row_units()
    units = np.where(units > 0, units, np.inf)  # a zero column, or the padding of a group
    least_units = units.min(axis=1)
    columns = loss.widths if loss.shares_a_matrix else loss.L
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        shown = (own_energies * (least_units[:, None] / units) ** 2).sum(axis=1) / columns
        return np.where(shown > 0, least_units * np.sqrt(energies / shown), np.inf)
