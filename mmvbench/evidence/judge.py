"""Whether the data single out a support: no other is nearly as good, and no more rows stand out."""

from itertools import permutations
from typing import NamedTuple

import numpy as np

from mmvbench.evidence import verdicts
from mmvbench.evidence.covariance import CovarianceFit, can_tell
from mmvbench.evidence.exact import is_plainly_unique
from mmvbench.evidence.fit import ROUNDING, Fit
from mmvbench.evidence.group_fit import fit_on
from mmvbench.evidence.leakage import (
    Sources,
    another_source_stands_out,
    find_sources,
    is_spill,
    with_spill,
)
from mmvbench.evidence.rough import RoughFit
from mmvbench.evidence.row_count import (
    bar_to_stay,
    could_be_luck,
    fades,
    pruned,
    suspect,
)
from mmvbench.evidence.verdicts import CLEAR_LEAD, Verdict
from mmvbench.model.condensed import compressed, with_effective_rank
from mmvbench.model.implicit import Implicit
from mmvbench.model.iterate import Iterate
from mmvbench.model.least_squares import LeastSquares, SharedMatrix
from mmvbench.model.linalg import Array, adjoint, column_energies, row_energies

# A rule on the change of X stops while the residual is still a few times the tolerance.
_SLACK = 50
_CLEAR_END = 2.0  # the weakest row kept over the best left out, both above the mean of the noise


def exact_level(tol: float) -> float:
    """The relative residual up to which a fit is as close as was asked for."""
    return max(min(_SLACK * tol, max(tol, 1e-3)), ROUNDING)


def judge(loss: LeastSquares, x: Iterate, k: int | None, tol: float) -> Verdict:
    """The verdict on any solver's answer, or on its k strongest rows if it has more."""
    most = k or max(loss.m // loss.width - 1, 1)
    x = x.pruned(most) if len(x.support) > most else x
    if isinstance(loss, Implicit) and not loss.is_small:
        return RoughFit(loss, x, exact_level(tol)).verdict(k)
    if (
        isinstance(loss, SharedMatrix)
        and len(x.support) >= loss.m
        and can_tell(loss, len(x.support))
    ):
        return CovarianceFit(loss, x.support).verdict(k)
    misfit = loss.misfit(x)
    if misfit <= ROUNDING and is_plainly_unique(loss, x):
        return verdicts.exact(len(x.support), k)
    fit = fit_on(compressed(loss), x.support)
    if misfit > max(2 * loss.misfit(fit.x), exact_level(tol)):
        return verdicts.unsettled()
    verdict = weigh(fit, k, tol)
    if not verdict.holds and (reduced := with_effective_rank(fit.loss)) is not fit.loss:
        return weigh(fit_on(reduced, x.support), k, tol)
    return verdict


def weigh(fit: Fit, k: int | None, tol: float) -> Verdict:
    """The verdict on a least-squares fit, each of whose rows claims to be a source."""
    if fit.is_exact:
        return _weigh_exact(fit, k)
    sources = find_sources(fit)
    if sources.spill:
        spill, row = next(iter(sources.spill.items()))
        return verdicts.one_source(row, spill, len(sources.rows))
    whole = with_spill(fit)
    if whole is not fit and set((sources := find_sources(whole)).rows) != set(fit.support):
        better, worse = (np.setdiff1d(a, b) for a, b in permutations([sources.rows, fit.support]))
        return verdicts.tied(worse[0], better[0]) if len(better) else verdicts.no_clear_end()
    return weigh_sources(whole, sources, k, tol)


def weigh_sources(fit: Fit, sources: Sources, k: int | None, tol: float) -> Verdict:
    """The verdict on a fit that holds its sources' spill too."""
    if fit.is_exact:
        return _weigh_exact(fit, k)
    count, is_close = (
        len(sources.rows),
        fit.unexplained <= exact_level(tol) ** 2 * fit.loss.y_energy,
    )
    if fit.room < 2 and count and not is_close:
        return verdicts.fit_anything(len(fit), fit.loss.dimensions)
    if fit.spans_the_rest and fit.loss.n * fit.loss.width > fit.loss.m:
        return verdicts.fit_anything(count, min(count, with_effective_rank(fit.loss).dimensions))
    if not is_close and another_source_stands_out(fit):
        return verdicts.another(int(fit.gains.argmax()))
    if not count:
        return verdicts.nothing(_loud_measurement(fit))
    standings = _standings(fit, sources)
    lead, least_sure, rival, _ = min(standings)
    if lead < -CLEAR_LEAD:
        return verdicts.beaten(least_sure, rival)
    costs = np.array([standing.cost for standing in standings])
    weakest, best_left = costs.min(), fit.gains.max()
    if not is_close and fades(fit, costs):
        return verdicts.no_clear_end()
    if weakest <= 2 * bar_to_stay(fit) and (fewer := len(find_sources(pruned(fit)).rows)) < count:
        return verdicts.too_many(count, fewer, k)
    if lead < CLEAR_LEAD:
        return verdicts.tied(least_sure, rival)
    if weakest - fit.noise < _CLEAR_END * (best_left - fit.noise):
        return verdicts.no_clear_end()
    row = None if is_close or count == k else suspect(fit)
    if row is not None and not is_spill(fit, row):
        return verdicts.nearly_another(row, count)
    if not is_close and fit.chance.is_short_of_data and _is_doubtful(fit, sources, weakest):
        return verdicts.luck(count)
    return verdicts.singled_out(count, sorted(sources.spill.values()))


def _is_doubtful(fit: Fit, sources: Sources, weakest: float) -> bool:
    return weakest < 2 * bar_to_stay(fit) or (not sources.spill and could_be_luck(fit))


def _weigh_exact(fit: Fit, k: int | None) -> Verdict:
    loss = fit.loss
    if fit.rank >= loss.dimensions and len(fit) < loss.n:
        return verdicts.fit_anything(len(fit), fit.loss.dimensions)
    fit = pruned(fit)
    if len(fit) == loss.n or is_plainly_unique(loss, fit.x):
        return verdicts.exact(len(fit), k)
    rivals, equal = fit.rivals.rows, _are_level(fit) | (fit.rivals.margins < 0)
    if equal.any():
        return verdicts.tied(fit.support[equal.argmax()], rivals[equal.argmax()])
    return verdicts.exact(len(fit), k)


def _are_level(fit: Fit) -> Array:
    """Which rows differ from their rivals by rounding alone."""
    return abs(fit.rivals.margins) <= np.maximum(fit.floor, 1e-12 * fit.costs)


class _Standing(NamedTuple):
    lead: float
    row: int
    rival: int
    cost: float


def _standings(fit: Fit, sources: Sources) -> list[_Standing]:
    """Each source is judged without its own spill, which could stand in for it."""
    standings = []
    owners = set(sources.spill.values())
    for judged in [set(sources.rows.tolist()) - owners, *({owner} for owner in owners)]:
        own = [row for row, owner in sources.spill.items() if owner in judged]
        alone = fit.on(np.setdiff1d(fit.support, own)) if own else fit
        columns = (_leads(alone, fit), alone.support, alone.rivals.rows, alone.costs)
        rows = zip(*(column.tolist() for column in columns), strict=True)
        standings += [s for s in map(_Standing._make, rows) if s.row in judged]
    return standings


def _leads(fit: Fit, whole: Fit) -> Array:
    """Each row's lead over its rival, measured against the noise that is like the row's signal."""
    signals = fit.rows / np.sqrt(row_energies(fit.rows).clip(1e-300))[:, None]
    along = column_energies(whole.residual @ adjoint(signals.reshape(-1, fit.loss.L)))
    along = along.reshape(len(fit), -1).sum(axis=1)
    if len(fit.loss.blocks()) > 1 or whole.chance.dimensions < 10:
        along = np.maximum(along, whole.unexplained / fit.loss.samples)
    variances = fit.loss.lean * np.maximum(along, fit.floor) / max(whole.chance.dimensions, 1)
    return fit.chance.degrees * np.where(_are_level(fit), 0, fit.rivals.margins) / variances


def _loud_measurement(fit: Fit) -> int | None:
    levels = row_energies(fit.residual)
    return int(levels.argmax()) if len(levels) >= 10 and levels.max() > 0.9 * levels.sum() else None
