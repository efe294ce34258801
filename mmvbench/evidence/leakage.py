"""Off-grid leakage: one source counts once, also when no column of A fits it exactly.

Say that A has a column for each whole degree, and a source lies at 20.4 degrees. Row 20 of X then
takes most of it. Row 21, and perhaps others, take up what column 20 misses. They stand out from the
noise, but they are no further sources. Such a row is leakage, and has two marks:

1. It repeats the signal of a stronger row, its owner.
2. It is no larger than what the owner's column can have missed.

`find_sources` first works out how much each column can miss, which is the allowance. It then tests
the rows, the weakest first, and merges each that is only leakage into its owner. With nearly as
many rows as sensors, Y no longer shows their signals. Two neighbours are then one source if the
covariance of Y shows no second signal in them.

What a column can miss depends on its kind:

- A point of a smooth grid can miss what lies between it and the next column. The grid counts as
  smooth where a column's neighbours predict it. No positions are needed to find that out.
- With positions, a column may have been interpolated to where its source lies. It can miss as
  much as that interpolation does on columns of A that were held out to test it.
- Any other column misses nothing. If all in the support are such, no row is merged.

Where some are of the first two kinds, A may also be wrong by ERROR_IN_A. Leakage spreads over many
rows, though. So a weak row is kept if no further row would explain much, as for a faint echo. Near
the noise the two cannot be told apart, and neighbours with the same signal then count as one.

Terms:

- The coherence of two columns is the cosine of their angle. From MAIN_LOBE (0.5) on they compete
  for one source, and from FINE_GRID (0.8) on they are close neighbours.
- A column's gap is 1 less its coherence with the nearest other.
- An energy is a sum of squares. A `Fit` is least squares on the support, and its residual has the
  energy `unexplained`. That rises by a row's cost if the row is dropped, and falls by a further
  row's gain if that is added.
- A score is a log-likelihood ratio. A further row is detected from the score `to_join` on.
- A `loss` holds A and Y. Y has `samples` signals, which vary in `dimensions` dimensions: usually m.
  A row of X stands for `width` columns of A, which is 1 without groups.
- The support has k rows, and i and j are indices into it.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mmvbench.evidence.coherence import coherence
from mmvbench.evidence.fit import Fit
from mmvbench.evidence.group_fit import fit_on
from mmvbench.evidence.scores import FitEvidence, WhiteEvidence
from mmvbench.evidence.thresholds import FINE_GRID, IN_THE_SPAN, MAIN_LOBE, SMOOTH
from mmvbench.model.least_squares import LeastSquares
from mmvbench.numerics.linalg import Array, Indices, adjoint, energy, largest

# Where no other reason is given, a number in this file was found by trial.

# How much a column can miss

ERROR_IN_A = 0.04
"""On a grid, what calibration and reflections may add to a column, relative to its norm.

Without this allowance, the strongest of a source's faint reflections counts as another source.
"""
_SIDE_LOBE = MAIN_LOBE / 2
"""Once the grid is known to be smooth, two rows of only this coherence may share a source too."""
_NEARLY_PARALLEL = 0.95
"""Two rows of this coherence may share a source even if other columns lie between theirs."""
_SIGNALS_FOR_WIDE_GAPS = 3
"""Across a wide gap, only the signals can tell one source from two. That needs at least so many."""
_SIGNALS_PER_ROW = 2
"""With no more signals than this for each row, any weak row seems to repeat the others."""
_FAR_GAP_DIVISOR = 20
"""With so few signals, a distant row may hold at most the owner's gap over this."""

# Whether a row is leakage

_GAP_REMAINDER_DIVISOR = 40
_ERROR_REMAINDER_DIVISOR = 4
"""How little may be left unexplained beside a row that is leakage. See `_Allowance.for_row`."""
_MOST_SOURCE_ENERGY = 4
"""Sources may partly cancel, but none is taken to have more than this many times Y's energy."""
_UNFORESEEN_DIVISOR = 10
"""A tenth of what a row explains may be leakage that the allowance does not foresee."""
_LEAKED_OVER_NOVEL = 2
"""A row must repeat others by this many times the energy that is new in it, beyond the noise."""
_LEAST_UNDETERMINED = 1e-15
"""Keeps a logarithm finite where the data determine a pair of rows fully."""

# Whether the grid is smooth

_MOST_NEIGHBOURS = 6
_LEAST_NEIGHBOURS = 2
"""The columns from which another is predicted: three on each side of it, or at least one."""
_DIMENSIONS_PER_NEIGHBOUR = 3
_COLUMNS_PER_NEIGHBOUR = 4
"""Neighbours that fill much of the space, or are much of A, would predict any column at all."""
_WEIGHT_OF_NEAREST = 2
"""In the second choice of neighbours, how much more it counts to be like the nearest two."""


class Sources(NamedTuple):
    """The rows of a fit, gathered into sources."""

    rows: Indices
    """For each source, the row that owns it."""
    owners: Indices
    """For each row of the fit, the index of its source in `rows`."""

    @classmethod
    def one_each(cls, support: Indices) -> "Sources":
        return cls(support, np.arange(len(support)))

    @property
    def leaks(self) -> int:
        """The number of rows that are only leakage."""
        return len(self.owners) - len(self.rows)

    @property
    def is_alone(self) -> Array:
        """For each row of the fit, whether it is the only one of its source."""
        return np.bincount(self.owners)[self.owners] == 1


def find_sources(
    evidence: FitEvidence, unweighted_loss: LeastSquares, misses: Array | None = None
) -> Sources:
    """Gather the k rows of the evidence into sources.

    Args:
        evidence: The fit on the support, with the scores of its rows.
        unweighted_loss: The problem without any weights that were learned for its sensors.
        misses: (k,), the share of its energy by which each interpolated column may be wrong, or
            NaN for a column of the grid. By default, all are columns of the grid.
    """
    support = evidence.support
    if len(support) < 2 or evidence.is_exact or not unweighted_loss.shares_a_matrix:
        return Sources.one_each(support)
    if misses is None:
        misses = np.full(len(support), np.nan)
    allowance = _find_allowance(unweighted_loss, support, misses)
    if allowance is None:
        return Sources.one_each(support)

    owners = np.arange(len(support))
    for leak, owner in _find_leaks(evidence, allowance):
        owners[owners == leak] = owners[owner]  # with any rows that the leak itself owned
    distinct = np.unique(owners)
    return Sources(support[distinct], distinct.searchsorted(owners))


# Step 1: how much each column can miss


class _Allowance(NamedTuple):
    """Two (k, k) arrays. Entry [i, j] is the share of row j's energy that may leak into row i."""

    for_gap: Array
    """Because the source of row j lies off its column."""
    for_error: Array
    """Because A is slightly wrong."""

    def among(self, indices: Indices) -> "_Allowance":
        pairs = np.ix_(indices, indices)
        return _Allowance(self.for_gap[pairs], self.for_error[pairs])

    def for_row(self, i: int, cost_over_remainder: float) -> Array:
        """(k - 1,): the share of each other row's energy that may have leaked into row i.

        Leakage is never confined to one row. Let C be the cost of row i, and E the most that any
        further row could still explain, which is the remainder. If row i is leakage, then

            E > s C / 40    where it comes from a gap, and s is its largest share in `for_gap`;
            E > C / 4       where it comes from an error in A, which lies along no one column.

        The first has a margin of two: for a source midway between two columns of a line array with
        the gap g, E is about g C / 10, and s is 2 g. Where less remains, that cause is ruled out.
        """
        for_gap = np.delete(self.for_gap[i], i)
        for_error = np.delete(self.for_error[i], i)
        shares = np.zeros(len(for_gap))
        if cost_over_remainder * for_gap.max() < _GAP_REMAINDER_DIVISOR:
            shares = for_gap
        if cost_over_remainder < _ERROR_REMAINDER_DIVISOR:
            shares = np.maximum(shares, for_error)
        return shares


def _find_allowance(loss: LeastSquares, support: Indices, misses: Array) -> _Allowance | None:
    """None if no column of the support can miss anything."""
    coherences = coherence(loss, support)
    closest = (coherences - np.eye(len(support))).max(axis=1)  # with any other row of the support
    is_on_grid = np.isnan(misses)
    gaps = _find_gaps(loss, support, is_on_grid, closest)
    if is_on_grid.all() and not gaps.any():
        return None
    has_many_signals = loss.samples > _SIGNALS_PER_ROW * len(support)

    # A source lies no further from its column than the next column does. With the gap g, the
    # column then misses at most 1 - (1 - g)^2 < 2 g of it, which a row near to it may hold.
    near_shares = 2 * gaps
    skips_a_column = (gaps > 0) & (coherences > _NEARLY_PARALLEL)
    near_shares = np.maximum(near_shares, np.where(skips_a_column, 1 - coherences, 0))
    # Its neighbours take up most of that. The square is a loose bound on what distant rows hold.
    far_shares = (2 * gaps) ** 2
    if not has_many_signals:
        far_shares = np.minimum(far_shares, gaps / _FAR_GAP_DIVISOR)
    is_near = coherences > MAIN_LOBE * (1 - gaps)
    for_gap = np.where(is_near, near_shares, far_shares)
    for_gap = np.fmax(for_gap, misses)  # an interpolated column has no gap, and fmax skips NaN

    # With few signals a repeat says little, so a row must also lie beside another to be excused.
    for_error = np.zeros(coherences.shape)
    for_error[has_many_signals | (closest > MAIN_LOBE)] = ERROR_IN_A**2
    return _Allowance(for_gap, for_error)


def _find_gaps(loss: LeastSquares, support: Indices, is_on_grid: Array, closest: Array) -> Array:
    """(k,): the gap of each column of a smooth grid that has another of the support near it, or 0.

    `closest` is each column's greatest coherence with another of the support. Measuring a gap takes
    a pass over A, so the columns that lie far from all others are skipped.
    """
    gaps = np.zeros(len(support))
    in_main_lobe = is_on_grid & (closest > MAIN_LOBE)
    for i in np.flatnonzero(in_main_lobe):
        gaps[i] = _measure_gap(loss, support[i])
    if gaps.any():
        for i in np.flatnonzero(is_on_grid & (closest > _SIDE_LOBE) & ~in_main_lobe):
            gaps[i] = _measure_gap(loss, support[i])
    if loss.samples < _SIGNALS_FOR_WIDE_GAPS:
        gaps[gaps >= 1 - FINE_GRID] = 0
    return gaps


def _measure_gap(loss: LeastSquares, row: int) -> float:
    """The gap of this row's column, or 0 if nothing lies between it and its neighbours.

    Columns sample a continuum if each is almost exactly an interpolation of its neighbours. Those
    that are merely correlated, as in any matrix of positive entries, are not. With Q for a basis
    of the neighbours of the column a, and mu for its coherence with the nearest, the test is

        1 - ||Q^H a||^2 / ||a||^2  <  SMOOTH (1 - mu^2).

    That is, all the neighbours together must miss far less of it than the nearest does alone:
    under a tenth, which is SMOOTH.
    """
    room = loss.dimensions // (_DIMENSIONS_PER_NEIGHBOUR * loss.width)
    count = min(_MOST_NEIGHBOURS, max(_LEAST_NEIGHBOURS, room))
    if loss.n < _COLUMNS_PER_NEIGHBOUR * count:
        return 0

    column = loss.atoms(np.array([row]))
    squared_coherences = loss.closeness(column) / energy(column)  # with each of the n columns
    itself = np.append(row, np.flatnonzero(squared_coherences > 1 - IN_THE_SPAN))  # and its twins
    squared_coherences[itself] = 0
    missed_by_nearest = 1 - squared_coherences.max()
    for neighbours in _choices_of_neighbours(loss, itself, squared_coherences, count):
        Q = np.linalg.qr(loss.atoms(neighbours))[0]
        missed_by_all = 1 - energy(adjoint(Q) @ column) / energy(column)
        if missed_by_all < SMOOTH * missed_by_nearest:
            return 1 - np.sqrt(squared_coherences.max())
    return 0


def _choices_of_neighbours(
    loss: LeastSquares, itself: Indices, squared_coherences: Array, count: int
) -> Iterator[Indices]:
    """Two guesses at the `count` columns that lie around this one."""
    yield _likest(loss, squared_coherences, count)

    # On a coarse grid, the next column but one is unlike this one, but is like the next.
    nearest_two = loss.atoms(_likest(loss, squared_coherences, 2))
    like_those = _WEIGHT_OF_NEAREST * loss.closeness(nearest_two) / (energy(nearest_two) or 1)
    likeness = squared_coherences + like_those
    likeness[itself] = 0
    yield _likest(loss, likeness, count)


def _likest(loss: LeastSquares, likeness: Array, count: int) -> Indices:
    """The `count` columns of the greatest likeness, with only one of any two that are twins."""
    rows = largest(likeness, 2 * count)
    rows = rows[np.argsort(-likeness[rows], kind="stable")]
    repeats_an_earlier = np.tril(coherence(loss, rows) > 1 - IN_THE_SPAN, -1).any(axis=1)
    return rows[~repeats_an_earlier][:count]


# Step 2: which rows are leakage


class _Energies(NamedTuple):
    """The energies against which a row is tested."""

    noise: float
    """What noise alone puts into one row."""
    detectable: float
    """What a row at the detection threshold explains."""
    remainder: float
    """The most of any one source that the rows may have left unexplained."""


class _Leak(NamedTuple):
    leaked: int
    owner: int
    """Both are indices into the support that was tested."""
    fit_without: Fit


def _find_leaks(evidence: FitEvidence, allowance: _Allowance) -> Iterator[tuple[int, int]]:
    """Each row that is only leakage, and its owner, as indices into the evidence's support."""
    fit, loss = evidence.fit, evidence.loss
    remaining = np.arange(len(fit))  # the rows of `fit`, as indices into that support

    if fit.free_dimensions > 0:  # the rows leave a residual, which shows the noise
        noise = loss.width * fit.unexplained / fit.free_dimensions
        # Half the real numbers that a row fits. Signals that share their noise count as fewer.
        degrees = loss.degrees * loss.width * evidence.null.independent_signals
        detectable = noise * loss.noise.detectable_energy(evidence.thresholds.to_join, degrees)
        # The remainder starts as what the best further row would explain, or as what could go
        # unnoticed. The rest of the residual is noise. A leak that is dropped adds to the
        # remainder, and `floor` keeps that above rounding error.
        mere_noise = fit.unexplained - max(detectable, fit.gains.max())
        while len(remaining) > 1:
            remainder = max(fit.unexplained - mere_noise, fit.floor)
            energies = _Energies(noise, detectable, remainder)
            leak = _find_weakest_leak(fit, allowance.among(remaining), energies)
            if leak is None:
                break
            yield remaining[leak.leaked], remaining[leak.owner]
            fit = leak.fit_without
            remaining = np.delete(remaining, leak.leaked)

    if fit.needs_covariance:  # the rows are too many for Y to show their signals
        may_leak = allowance.among(remaining).for_gap > 0
        may_leak[coherence(loss, fit.support) < MAIN_LOBE] = False
        scores = np.where(may_leak, _score_second_signals(fit), np.inf)
        for i in fit.costs.argsort():
            scores[:, i] = np.inf  # so that only a stronger row can be an owner
            if scores[i].min() < evidence.thresholds.to_join:
                yield remaining[i], remaining[scores[i].argmin()]


def _find_weakest_leak(fit: Fit, allowance: _Allowance, energies: _Energies) -> _Leak | None:
    for i in fit.costs.argsort():
        cost = fit.costs[i]
        shares = allowance.for_row(i, cost / energies.remainder)
        if cost > shares.sum() * _MOST_SOURCE_ENERGY * fit.loss.y_energy:
            continue  # it is too strong to be anyone's leakage, which spares a fit

        fit_without = fit.without([i])
        leakable = _leakable_signals(fit_without, shares)
        explained = fit_without.residual - fit.residual
        if _repeats(explained, cost, leakable, energies):
            others = np.delete(np.arange(len(fit)), i)
            owner = others[(abs(leakable) ** 2).sum(axis=(1, 2)).argmax()]
            return _Leak(i, int(owner), fit_without)
    return None


def _leakable_signals(fit: Fit, shares: Array) -> Array:
    """(rows, width, L): each row's signal, at the largest size at which it could leak.

    That is sqrt(share_j) ||a_j|| x_j, for the column a_j and the row x_j of X. Without groups, the
    width is 1.
    """
    column_energies = fit.loss.atom_energies[fit.support].reshape(len(fit), -1)
    signals = fit.rows.reshape(*column_energies.shape, -1)
    return np.sqrt(shares[:, None] * column_energies)[..., None] * signals


def _repeats(explained: Array, cost: float, leakable: Array, energies: _Energies) -> bool:
    """Whether the (m, L) part of Y that a row explains is mostly a repeat of the leakable signals.

    Let those signals have the singular values s_l and the time courses v_l. The row's energy along
    v_l counts as leaked in so far as s_l^2 could have supplied it, as in a Wiener filter:

        leaked = sum_l ||explained v_l||^2 s_l^2 / (least + s_l^2),

    where `least` is the least energy that counts as a signal of the row's own. The rest is novel.
    """
    _, s, Vh = np.linalg.svd(leakable.reshape(-1, explained.shape[1]), full_matrices=False)
    along_each = (abs(explained @ adjoint(Vh)) ** 2).sum(axis=0)
    least = max(energies.detectable, cost / _UNFORESEEN_DIVISOR)
    leaked = along_each @ (s**2 / (least + s**2))
    novel = energy(explained) - leaked

    novel_beyond_noise = max(novel - energies.noise, 0)
    return bool(novel < least and leaked > _LEAKED_OVER_NOVEL * novel_beyond_noise)


def score_further_signals(evidence: FitEvidence, indices: Indices) -> float:
    """The score of what the rows at these indices explain beyond the signals of one source.

    One source of width w takes the first w singular values of the part of Y that they explain. Let
    the rest have r times the energy that noise would put into the other d dimensions. With L'
    independent signals, they score c L' d (r - 1 - log r).
    """
    loss = evidence.loss
    fit = fit_on(loss, evidence.support)  # a ridge would shrink the further signals
    explained = fit.without(indices).residual - fit.residual
    further = energy(np.linalg.svd(explained, compute_uv=False)[loss.width :])
    dimensions = (len(indices) - 1) * loss.width
    noise = loss.noise.inflation * max(fit.unexplained, fit.floor) / fit.free_dimensions
    r = max(further / (dimensions * noise), 1)
    return float(
        loss.degrees
        * WhiteEvidence(fit).null.independent_signals
        * dimensions
        * (r - 1 - np.log(r))
    )


def _score_second_signals(fit: Fit) -> Array:
    """(k, k): for each pair of rows, the score of two signals in them over one that both share.

    Here the rows have Gaussian priors, with the variances G and the posterior covariance P. Then

        D = I - G^(-1/2) P G^(-1/2)

    says how far the data determine each mixture of the rows, from 0 to 1. The smaller eigenvalue d
    of a pair's 2 x 2 block belongs to its second signal. That has the signal-to-noise ratio
    r = d / (1 - d), and the score c L (r - log(1 + r)), with c = 1/2, or 1 for complex data.
    """
    assert fit.ridge is not None  # which is 1 / G
    root_of_P = fit.parts[0].dual  # which times its adjoint is P
    root = np.sqrt(fit.ridge)[:, None] * root_of_P
    D = np.eye(len(fit)) - root @ adjoint(root)
    diagonal = D.diagonal().real
    mean = (diagonal + diagonal[:, None]) / 2
    half_difference = (diagonal - diagonal[:, None]) / 2
    d = mean - np.hypot(half_difference, abs(D))
    undetermined = (1 - d).clip(_LEAST_UNDETERMINED, 1)  # which is 1 / (1 + r)
    return fit.loss.degrees * fit.loss.samples * (1 / undetermined - 1 + np.log(undetermined))
