"""Pass 2 raises one marginal likelihood, over the rows and the noise in turn.

It starts from the rows of pass 1, on Y and on Y's few strong singular directions (`views.py`). If
doubt remains, it also starts from too many rows and from all of them (`starts.py`). Of the local
maxima, that with the highest posterior is kept. There each row pays log n for its place, and each
fitted variance VARIANCE_PENALTY, so rows of about one size count as sharing a variance.

Where the rows of A were scaled to one size, it tries both the scaled and the given rows. Scaling
is likelier for mixed units, such as tesla beside volts, but not for the peaks of spectra.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from typing import NamedTuple

from mmvbench.evidence.marginal import Marginal, fit_marginal
from mmvbench.evidence.verdicts import Finding
from mmvbench.model.least_squares import LeastSquares
from mmvbench.model.whitening import WHITE, Noise
from mmvbench.numerics.linalg import Indices
from mmvbench.solvers.auto.candidate import Candidate
from mmvbench.solvers.auto.constants import FEW_SIGNALS, NOISE_ROUNDS, TINY_PROBLEM
from mmvbench.solvers.auto.first_pass import FirstPass
from mmvbench.solvers.auto.noise.learner import NoiseLearner
from mmvbench.solvers.auto.search import Search, sweep_cost
from mmvbench.solvers.auto.starts import from_all_rows, from_too_many
from mmvbench.solvers.auto.subspaces import leading_directions, start_without_a_sensor

_VIEW_MARGIN = 60
"""A view of Y that is further behind the best in log posterior (about 8 rows) lacks signal."""

Start = Callable[[Search, LeastSquares], Marginal]


class Peak(NamedTuple):
    """A local maximum."""

    log_posterior: float
    """Up to a constant."""
    found: Candidate
    learner: NoiseLearner
    start: Start


def second_pass(search: Search, first: FirstPass) -> Candidate:
    loss, rows = first.candidate.loss.whitened(WHITE), first.candidate.evidence.support
    start = from_all_rows if first.is_crowded else _at(rows)
    # Rows of A may differ in size because of their units, or because of peaks.
    priors = (
        [WHITE, Noise(1 / loss.noise.spatial, is_guess=True)] if loss.noise.is_guess else [WHITE]
    )
    whole = _highest(*(_ascend(search, NoiseLearner(loss, prior), start) for prior in priors))
    if len(whole.found.sources.rows) >= loss.dimensions > 2:
        return whole.found
    views = [whole]
    for few in leading_directions(whole.learner):
        views.append(_ascend(search, few, _at(start_without_a_sensor(few, rows))))

    best = _highest(*views)
    for learner, start in _further_starts(views, rows, best):
        # Columns can hide each other in pairs. For a tall A it is cheap to make sure.
        is_due = start is from_too_many and loss.n * loss.width <= loss.m
        if (best.found.is_sure and not is_due) or search.clock.has_run_out:
            break
        other = _ascend(search, copy(learner), start)
        is_same = set(other.found.sources.rows) == set(best.found.sources.rows)
        best = _highest(best, other)
        if is_same and best.found.is_unambiguous:
            break
    if best.learner.loss is loss:
        return best.found
    # Outliers show only in the signals themselves, and not in a view that mixes them.
    entries = whole.found.noise
    faults = best.found.noise.faults._replace(outliers=entries.faults.outliers)
    noise = replace(best.found.noise, repair=entries.repair, faults=faults)
    time_courses = best.learner.time_courses
    return replace(
        best.found, loss=loss, noise=noise, learner=whole.learner, time_courses=time_courses
    )


def _further_starts(
    views: list[Peak], rows: Indices, best: Peak
) -> list[tuple[NoiseLearner, Start]]:
    """Further starts, where they are cheap, for the views that are nearly the likeliest."""
    has_few = views[0].learner.loss.samples < FEW_SIGNALS / 2
    quick, slow = list[tuple[NoiseLearner, Start]](), list[tuple[NoiseLearner, Start]]()
    for _, found, learner, start in (
        v for v in views if v.log_posterior > best.log_posterior - _VIEW_MARGIN
    ):
        is_tiny = sweep_cost(learner.loss) <= TINY_PROBLEM
        if has_few or (is_tiny and found.evidence.is_short_of_data):
            quick.append((learner, from_too_many))
        if is_tiny and learner.loss.shares_a_matrix:
            slow.append((learner, _at(rows) if start is from_all_rows else from_all_rows))
    return quick + slow


def _at(rows: Indices) -> Start:
    return lambda _, loss: fit_marginal(loss, rows)


def _highest(*peaks: Peak) -> Peak:
    return max(peaks, key=lambda peak: peak.log_posterior)


def _ascend(search: Search, learner: NoiseLearner, start: Start) -> Peak:
    def renewed(model: Marginal) -> Marginal:
        return Marginal(learner.white.compressed(), model.support, model.variances).refitted()

    def filled(model: Marginal) -> Marginal:
        if not learner.has_gaps:
            return model
        learner.fill(model.support, 1 / model.variances)
        return renewed(model)

    model, k = filled(start(search, learner.white.compressed())), search.k or 0
    wanted = k
    for _ in range(NOISE_ROUNDS):
        model = search.climb(model, wanted, lambda model, rows: filled(model.on(rows)))
        search.clock.activity, ridge = "learning the noise", 1 / model.variances
        has_changed = not search.clock.has_run_out and learner.learn(model.support, ridge)
        model = renewed(model) if has_changed else model
        found = Candidate(
            method="auto",
            evidence=model,
            loss=learner.loss,
            unweighted_loss=learner.unweighted_loss,
            k=search.k,
            noise=learner.noise,
            learner=learner,
        )
        if has_changed:
            continue
        lacking = k - len(found.sources.rows)  # as leakage does not count towards k
        if lacking <= 0 or not wanted <= len(model.support) < 3 * k:
            break
        wanted = len(model.support) + lacking
    prior = -model.log_prior(min(k, len(found.sources.rows)))
    # A caller expects some rows, so a result without any pays the penalty of one.
    prior -= model.penalty * (found.verdict.finding is Finding.NOTHING)
    return Peak(model.log_posterior + learner.log_weight + prior, found, learner, start)
