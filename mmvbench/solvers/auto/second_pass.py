"""The second pass raises one marginal likelihood, over the rows and the noise in turn.

It starts from the rows of the first pass, on several views of the data: on Y itself, and on Y's
few strong singular directions (`subspaces.py`). If doubt remains and rows could mask each other, it
also starts from too many rows and from all of them (`starts.py`). Of the local maxima, that with
the highest posterior is kept. There each row pays log n for its place, and each fitted variance
VARIANCE_PENALTY, so rows of about one size count as sharing a variance.

Last, it allows for noise that is correlated down the rows. If there is none, it tries a few more
rows, and notes those on which a nearly as likely noise disagrees (`noise/rivals.py`).

Where the rows of A were scaled to one size, it tries both the scaled and the given rows. Scaling
is likelier for mixed units, such as tesla beside volts, but not for the peaks of spectra.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from mmvbench.evidence.marginal import Marginal, fit_marginal
from mmvbench.evidence.projection import Residual
from mmvbench.evidence.thresholds import MOST_ROWS_PER_SIGNAL, VARIANCE_PENALTY
from mmvbench.evidence.verdicts import Finding
from mmvbench.model.least_squares import LeastSquares
from mmvbench.model.whitening import WHITE, Noise
from mmvbench.numerics.linalg import Array, Indices
from mmvbench.solvers.auto.candidate import Candidate
from mmvbench.solvers.auto.constants import (
    FEW_SIGNALS,
    NOISE_ROUNDS,
    TELLING_FREE_SHARE,
    TINY_PROBLEM,
)
from mmvbench.solvers.auto.first_pass import FirstPass
from mmvbench.solvers.auto.noise.learner import NoiseLearner
from mmvbench.solvers.auto.noise.rivals import Hypothesis, disputed_by_rivals
from mmvbench.solvers.auto.search import Search, sweep_cost, with_next_best
from mmvbench.solvers.auto.starts import are_worth_trying, from_all_rows, from_too_many
from mmvbench.solvers.auto.subspaces import leading_directions, start_without_a_sensor

_VIEW_MARGIN = 60
"""A view of Y that is further behind the best in log posterior (about 8 rows) lacks signal."""
_VERY_FEW_SIGNALS = FEW_SIGNALS / 2
"""Below this, the start from too many rows is tried whatever the size of A. Found by trial."""
_ROWS_AHEAD = 3
"""The rows that are added on trial where the count is in doubt. Found by trial."""
_MOST_ROWS_PER_SOURCE = 3
"""To make up k sources, the support may grow to this many times k rows. Found by trial."""
_LEAST_DIMENSIONS_TO_STOP = 3
"""Sources that fill all dimensions end the pass, if there are at least so many. Found by trial."""

Start = Callable[[Search, LeastSquares], Marginal]
"""Gives the rows and the variances from which to ascend, on a whitened problem."""


class Peak(NamedTuple):
    """A local maximum, and how it was reached."""

    log_posterior: float
    """Up to a constant that all views share."""
    model: Marginal
    candidate: Candidate
    learner: NoiseLearner
    start: Start

    @property
    def hypothesis(self) -> Hypothesis:
        return Hypothesis(self.log_posterior, self.candidate.sources.rows)


def run_second_pass(search: Search, first: FirstPass) -> Candidate:
    loss = first.candidate.loss.whitened(WHITE)  # the same numbers, but an operator is made dense
    first_rows = first.candidate.evidence.support

    start = from_all_rows if first.is_crowded else _from_rows(first_rows)
    whole, rivals = _ascend_in_likelier_units(search, loss, start)
    if _leaves_no_direction_free(whole.candidate):
        return whole.candidate

    views = [whole]
    for learner in leading_directions(whole.learner, whole.model.support):
        rows = first_rows
        if search.options.learn_noise:
            rows = start_without_a_sensor(learner, first_rows)
        views.append(_ascend(search, learner, _from_rows(rows)))

    best = _try_further_starts(search, loss, views, first_rows)
    if in_correlated_noise := _allow_for_correlation(search, best):
        # The posterior takes the rows of Y as independent, and so can compare nothing here.
        return _on_all_signals(in_correlated_noise, whole)
    best = _look_ahead(search, best)

    has_learned_noise = not whole.candidate.noise.adds_nothing_to(whole.learner.prior)
    if has_learned_noise and not whole.candidate.noise.is_guess:
        rivals.append(_in_white_noise(first.candidate, loss))
    disputed = disputed_by_rivals(best.hypothesis, rivals, whole.learner.white)
    return replace(_on_all_signals(best, whole), disputed=tuple(disputed.tolist()))


def _in_white_noise(first: Candidate, loss: LeastSquares) -> Hypothesis:
    """The rows of the first pass, if there is nothing to learn of the noise."""
    model = fit_marginal(loss.compressed(), first.evidence.support)
    return Hypothesis(model.log_posterior + _expectation(model, first), first.sources.rows)


def _leaves_no_direction_free(candidate: Candidate) -> bool:
    """Whether sources fill all the dimensions, and the signals are enough to vouch for them."""
    loss, count = candidate.loss, len(candidate.sources.rows)
    fills_all_dimensions = count >= loss.dimensions >= _LEAST_DIMENSIONS_TO_STOP
    return fills_all_dimensions and count <= MOST_ROWS_PER_SIGNAL * loss.samples


def _ascend_in_likelier_units(
    search: Search, loss: LeastSquares, start: Start
) -> tuple[Peak, list[Hypothesis]]:
    """The peak for the rows as given or as scaled to one size, and the other as its rival."""
    if not loss.noise.is_guess:
        return _ascend(search, NoiseLearner(loss, WHITE), start), []

    row_sizes = 1 / loss.noise.spatial
    as_given = _ascend(search, NoiseLearner(loss, Noise(row_sizes, is_guess=True)), start)
    if _noise_follows_the_signal(as_given, row_sizes[:, 0]):
        return as_given, []

    scaled = _ascend(search, NoiseLearner(loss, WHITE), start)
    # A weight that was taken from Y is a fitted variance, and must pay as one.
    penalty = VARIANCE_PENALTY * loss.noise.weights_from_y
    if scaled.log_posterior - penalty > as_given.log_posterior:
        return scaled, [as_given.hypothesis.raised(penalty)]
    return as_given, [scaled.hypothesis.raised(-penalty)]


def _noise_follows_the_signal(peak: Peak, row_sizes: Array) -> bool:
    """That is so for spectra, whose rows differ in size too. In mixed units it follows the rows."""
    learner, model = peak.learner, peak.model
    if learner.growth is None:
        return False
    residual = Residual(learner.white, model.support, 1 / model.variances)
    if np.average(residual.free_share(), weights=row_sizes**2) < TELLING_FREE_SHARE:
        return False  # the fit has used up the large rows, so their noise cannot be seen
    errors = learner.row_errors(residual)
    as_units = errors.log_likelihood(row_sizes**2)
    return bool(errors.log_likelihood(learner.growth.variances) > as_units)


def _allow_for_correlation(search: Search, peak: Peak) -> Peak | None:
    """The peak without the rows that noise explains, or None unless that is correlated.

    It comes last. While sources are missing from the fit, they would pass for such noise.
    """
    if not search.options.learn_noise:
        return None
    learner, model = copy(peak.learner), peak.model
    for _ in range(NOISE_ROUNDS):
        if not learner.learn_correlation(model.support, 1 / model.variances):
            break
        rows_before = set(model.support.tolist())
        move = partial(_move_and_fill, learner)
        model = search.climb(_refit(learner, model), search.k or 0, move)
        if set(model.support.tolist()) == rows_before:
            break
    if model is peak.model:
        return None
    candidate = replace(peak.candidate, evidence=model, noise=learner.noise, learner=learner)
    return peak._replace(model=model, candidate=candidate, learner=learner)


def _from_rows(rows: Indices) -> Start:
    return lambda _, loss: fit_marginal(loss, rows)


def _highest(peaks: list[Peak]) -> Peak:
    return max(peaks, key=lambda peak: peak.log_posterior)


def _try_further_starts(
    search: Search, loss: LeastSquares, views: list[Peak], first_rows: Indices
) -> Peak:
    """The highest peak, after as many further starts as it takes to remove the doubt."""
    best = _highest(views)
    is_tall = loss.n * loss.width <= loss.m
    whole = views[0]
    telling_peaks = [best] if best is whole else [best, whole]
    could_be_masked = any(are_worth_trying(peak.model) for peak in telling_peaks)
    for learner, start in _further_starts(views, first_rows, best):
        # Columns can hide each other in pairs, with no sign of it. A tall A makes looking cheap.
        is_due_anyway = is_tall and start is from_too_many
        is_due = is_due_anyway or (could_be_masked and not best.candidate.is_sure)
        if not is_due or search.clock.has_run_out:
            break
        other = _ascend(search, copy(learner), start)
        agrees = set(other.candidate.sources.rows) == set(best.candidate.sources.rows)
        best = _highest([best, other])
        if agrees and best.candidate.is_unambiguous:
            break
    return best


def _look_ahead(search: Search, peak: Peak) -> Peak:
    """The higher of this peak, and that from its rows with a few more.

    A weak row scores more once it is in the fit, and beside other weak rows.
    """
    if peak.candidate.is_unambiguous or search.clock.has_run_out:
        return peak
    rows = with_next_best(peak.model, _ROWS_AHEAD)
    ahead = _ascend(search, copy(peak.learner), lambda _, __: peak.model.on(rows))
    return _highest([peak, ahead])


def _further_starts(
    views: list[Peak], first_rows: Indices, best: Peak
) -> list[tuple[NoiseLearner, Start]]:
    """Those that are cheap, for the views that are nearly the likeliest. The quicker come first."""
    has_very_few_signals = views[0].learner.loss.samples < _VERY_FEW_SIGNALS
    quick: list[tuple[NoiseLearner, Start]] = []
    slow: list[tuple[NoiseLearner, Start]] = []
    contenders = [view for view in views if view.log_posterior > best.log_posterior - _VIEW_MARGIN]
    for view in contenders:
        loss = view.learner.loss
        is_tiny = sweep_cost(loss) <= TINY_PROBLEM
        if has_very_few_signals or (is_tiny and view.candidate.evidence.is_short_of_data):
            quick.append((view.learner, from_too_many))
        if is_tiny and loss.shares_a_matrix:
            untried = _from_rows(first_rows) if view.start is from_all_rows else from_all_rows
            slow.append((view.learner, untried))
    return quick + slow


def _on_all_signals(view: Peak, whole: Peak) -> Candidate:
    """The rows and the sensors' levels that a view of Y has found, as a candidate for Y itself.

    Outliers show only in the signals themselves, so they are taken from the `whole`.
    """
    if view.learner.loss is whole.learner.loss:
        return view.candidate
    of_view, of_whole = view.candidate.noise, whole.candidate.noise
    faults = of_view.faults._replace(outliers=of_whole.faults.outliers)
    return replace(
        view.candidate,
        loss=whole.learner.loss,
        noise=replace(of_view, repair=of_whole.repair, faults=faults),
        learner=whole.learner,
        time_courses=view.learner.time_courses,
    )


def _ascend(search: Search, learner: NoiseLearner, start: Start) -> Peak:
    """Find the best rows for the noise, and the best noise for the rows, until neither changes."""
    k = search.k or 0
    wanted = k
    model = _fill_gaps(learner, start(search, learner.white.compressed()))
    for _ in range(NOISE_ROUNDS):
        model = search.climb(model, wanted, partial(_move_and_fill, learner))
        in_new_noise = _learn_noise(search, learner, model, wanted)
        model = in_new_noise or model
        candidate = Candidate(
            method="auto",
            evidence=model,
            loss=learner.loss,
            unweighted_loss=learner.unweighted_loss,
            k=search.k,
            noise=learner.noise,
            learner=learner,
        )
        if in_new_noise:
            continue

        # Rows that are only leakage do not count towards k, so more may be needed.
        lacking = k - len(candidate.sources.rows)
        can_grow = wanted <= len(model.support) < _MOST_ROWS_PER_SOURCE * k
        if lacking <= 0 or not can_grow:
            break
        wanted = len(model.support) + lacking

    log_posterior = model.log_posterior + learner.log_weight + _expectation(model, candidate)
    return Peak(log_posterior, model, candidate, learner, start)


def _learn_noise(
    search: Search, learner: NoiseLearner, model: Marginal, wanted: int
) -> Marginal | None:
    """The model in the noise that its residual shows, or None if that is the present one.

    Once the growth is known, rows are added and swapped, so that a weak source is not taken for a
    fault. None is dropped yet, as it may look weak only until the faults are known too.
    """
    if search.clock.has_run_out or not search.options.learn_noise:
        return None
    search.clock.activity = "learning the noise"
    has_new_growth = learner.learn_growth(model.support, 1 / model.variances)
    if has_new_growth:
        held = max(wanted, len(model.support))
        model = search.climb(_refit(learner, model), held, partial(_move_and_fill, learner))
    if learner.learn_faults(model.support, 1 / model.variances):
        return _refit(learner, model)
    return model if has_new_growth else None


def _expectation(model: Marginal, candidate: Candidate) -> float:
    """What the caller's expectations add to the log prior.

    The first k sources are known to be there, so their penalties are given back. And a caller
    expects some rows, so a candidate without any pays the penalty of one.
    """
    expected_sources = min(candidate.k or 0, len(candidate.sources.rows))
    addition = -model.log_prior(expected_sources)
    if candidate.verdict.finding is Finding.NOTHING:
        addition -= model.penalty
    return addition


def _move_and_fill(learner: NoiseLearner, model: Marginal, rows: Indices) -> Marginal:
    return _fill_gaps(learner, model.on(rows))


def _fill_gaps(learner: NoiseLearner, model: Marginal) -> Marginal:
    """The model once the missing entries of Y have taken the values that its rows predict."""
    if not learner.has_gaps:
        return model
    learner.fill(model.support, 1 / model.variances)
    return _refit(learner, model)


def _refit(learner: NoiseLearner, model: Marginal) -> Marginal:
    """The same rows, on the problem as the learner now whitens it."""
    return Marginal(learner.white.compressed(), model.support, model.variances).refitted()
