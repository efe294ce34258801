"""How many rows the data call for: those that take more of the residual than chance would."""

from itertools import islice, takewhile

import numpy as np
from scipy.special import betainc, betaln

from mmvbench.evidence.fit import Fit
from mmvbench.evidence.null import FALSE_ALARM, Chance
from mmvbench.model.iterate import Iterate
from mmvbench.model.least_squares import SharedMatrix
from mmvbench.model.linalg import Array, adjoint, energy, largest, row_energies

CLEAR_GAP = 4.0
"""Rows worth this many times the next end a count, whatever the noise is."""

_BACKGROUND = 4  # rows, whose spread the gap above them must exceed
_SUSPICION, _FAINT = 0.1, 2
_CLEAR_LEAN = 4.5  # standard deviations
_CLOSE = 2.5
_CROWD = 4
_CROWD_ALARM = 0.1


def bar_to_join(fit: Fit, false_alarm: float = FALSE_ALARM) -> float:
    """The gain above which a further row stands out."""
    if fit.is_exact:
        return fit.floor
    return max(fit.chance.share(false_alarm) * fit.unexplained, fit.floor)


def bar_to_stay(fit: Fit) -> float:
    """Roughly the bar that a chosen row would have to pass to join the others again."""
    if fit.is_exact:
        return fit.floor
    return bar_to_join(fit) / max(1 - fit.chance.share(), 1e-30)


def another_stands_out(fit: Fit) -> bool:
    return not fit.is_exact and fit.gains.max() > bar_to_join(fit)


def suspect(fit: Fit) -> int | None:
    """A row that nearly stands out, in a place where a source like those found would be faint.

    Sources are often correlated, so it is also looked for in the few directions of their signals.
    """
    loss = fit.loss
    if not isinstance(loss, SharedMatrix):
        return None
    factors = loss.unscaled(Iterate(np.arange(loss.n), np.ones((loss.n, 1)))).rows[:, 0]
    factors = (factors / factors[fit.support].max()) ** 2
    weakest = (row_energies(fit.rows) * factors[fit.support]).min()
    is_faint = weakest * loss.atom_energies < _FAINT * bar_to_join(fit) * factors
    if not is_faint.any():
        return None
    false_alarm = _SUSPICION * min(loss.n / is_faint.sum(), 4)
    views = [(fit.gains, bar_to_join(fit, false_alarm))]
    if 4 * len(fit) <= loss.L:
        signals = np.linalg.qr(adjoint(fit.rows))[0]
        R = fit.residual @ signals
        share = Chance(R, fit.chance.dimensions, loss, len(fit)).share(false_alarm)
        views.append((fit.gains_along(signals), share * energy(R)))
    excess = is_faint * np.max([gains / (bar or np.inf) for gains, bar in views], axis=0)
    return int(excess.argmax()) if excess.max() > 1 else None


def with_best_addition(fit: Fit) -> Fit:
    return fit.on(np.append(fit.support, fit.gains.argmax()))


def pruned(fit: Fit) -> Fit:
    """The fit on those of its rows that stand out."""
    while len(fit):
        cheapest = int(fit.costs.argmin())
        cost, plainly_low = fit.costs[cheapest], max(0.8 * bar_to_join(fit), fit.floor)
        if cost <= plainly_low:
            # With few dimensions left the bar is high, and falls with every row that goes.
            most = len(fit) if fit.is_exact else max(fit.room, 0) // 4 + 1
            fit = _without_cheapest(fit, most, plainly_low)
        elif fit.is_exact or cost > 2 * bar_to_stay(fit):
            break
        elif cost <= bar_to_join(fewer := fit.without([cheapest])):
            fit = fewer
        else:
            break
    return fit


def strongest(fit: Fit, count: int) -> Fit:
    while len(fit) > count:
        fit = _without_cheapest(fit, len(fit) - count, np.inf)
    return fit


def _without_cheapest(fit: Fit, most: int, bar: float) -> Fit:
    places = fit.costs.argsort()[: min(most, np.count_nonzero(fit.costs <= bar))]
    fewer = fit.without(places.tolist())
    if fewer.unexplained - fit.unexplained <= 1.5 * fit.costs[places].sum() + fit.floor:
        return fewer
    # Some were cheap only because another could stand in, so they must go one at a time.
    cheap = takewhile(lambda drop: drop[1] <= bar, islice(fit.eliminations(), most))
    return fit.without(place for place, _ in cheap)


def above_the_background(fit: Fit) -> Fit | None:
    """The rows that tower over many others of much the same worth, if there are such.

    Noise that comes through A, as from a brain at rest, makes a row of every column.
    """
    places, costs = zip(*fit.eliminations(), strict=True) if len(fit) else ((), ())
    for i in range(_BACKGROUND, len(costs)):
        below = costs[i - _BACKGROUND : i]
        if min(costs[i:]) > max(costs[:i]) * max(
            CLEAR_GAP, 1.5 * max(below) / (min(below) or 1e-300)
        ):
            return fit.without(places[:i])
    return None


def could_be_luck(fit: Fit) -> bool:
    """Whether the best of all choices of the j weakest rows would take as much from pure noise.

    With few data, a search finds rows that each look needed, although together they mean nothing.
    """
    loss, chance, unexplained = fit.loss, fit.chance, fit.unexplained
    shape, others = chance.degrees * chance.independent_signals, loss.n - len(fit)
    for j, (_, cost) in enumerate(fit.eliminations(), 1):
        unexplained += cost
        luck = betainc(
            shape * chance.dimensions, shape * j * loss.width, fit.unexplained / unexplained
        )
        if luck > 0 and np.log(luck / FALSE_ALARM) > betaln(j + 1, others + 1) + np.log(
            others + j + 1
        ):
            return True
    return False


def fades(fit: Fit, costs: Array) -> bool:
    """Whether rows of these costs run on into those left out, with no gap to end the count."""
    best_left = fit.gains.max()
    if len(costs) and costs.min() > CLEAR_GAP * best_left:
        return False
    excess = (costs - fit.noise) / max(best_left - fit.noise, fit.floor)
    is_thick = np.count_nonzero((costs > bar_to_join(fit)) & (excess < _CLOSE)) >= _CROWD - 1
    return bool(is_thick) or crowd_stands_out(fit)


def crowd_stands_out(fit: Fit) -> bool:
    """Whether the next few rows together take more than chance, although none may alone.

    That is the mark of a compressible X, or of many rows not yet found.
    """
    if fit.is_exact or min(fit.room - 2, fit.loss.n - len(fit)) < _CROWD:
        return False
    if _leans_to_the_atoms(fit):
        return True
    if fit.gains[largest(fit.gains, _CROWD)].mean() <= bar_to_join(fit, _CROWD_ALARM):
        return False
    # Coherent atoms would count the same part of the residual several times, so add them in turn.
    by_chance = (1 - fit.chance.share(_CROWD_ALARM)) ** _CROWD * fit.unexplained
    for _ in range(_CROWD):
        fit = with_best_addition(fit)
    return fit.unexplained < by_chance


def _leans_to_the_atoms(fit: Fit) -> bool:
    """Whether the gains are larger on average than those of noise. They must be independent."""
    loss, gains = fit.loss, np.delete(fit.gains, fit.support)
    if (gains.mean() - fit.noise) * np.sqrt(len(gains)) <= _CLEAR_LEAN * gains.std():
        return False
    if not isinstance(loss, SharedMatrix) or len(gains) < loss.m:
        return False
    overlaps = loss.scores(loss.atoms(np.array([fit.gains.argmax()])).astype(loss.dtype))
    return bool(np.sort(overlaps)[-2] < 0.4 * overlaps.max())


def explains_more(fit: Fit, other: Fit) -> bool:
    """Whether `fit` is the better of two, where each extra row must take more than chance."""
    if fit.is_exact or other.is_exact:
        return _shortest_exact(fit) < _shortest_exact(other)
    handicap = 1 - min(max(fit, other, key=len).chance.share(), 1 - 1e-9)
    lead = np.log(other.unexplained / fit.unexplained)
    return bool(lead + (len(fit) - len(other)) * np.log(handicap) > 1e-9)


def _shortest_exact(fit: Fit) -> float:
    return len(fit) if fit.is_exact else np.inf
