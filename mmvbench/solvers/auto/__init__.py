"""`auto`: look for rows with ever dearer methods, until the evidence leaves nothing to look for."""

from time import perf_counter

import numpy as np

from mmvbench.algorithms.options import Options
from mmvbench.algorithms.rap_music import RapMusicOptions, rap_music
from mmvbench.evidence import verdicts
from mmvbench.evidence.covariance import can_tell
from mmvbench.evidence.exact import is_plainly_unique, without_rounding
from mmvbench.evidence.fit import ROUNDING, Fit
from mmvbench.evidence.group_fit import fit_on
from mmvbench.evidence.judge import judge
from mmvbench.evidence.leakage import centred, close_together
from mmvbench.evidence.row_count import (
    above_the_background,
    crowd_stands_out,
    fades,
    pruned,
    strongest,
    with_best_addition,
)
from mmvbench.evidence.verdicts import Finding
from mmvbench.model.condensed import compressed, evened_by_its_residual, with_effective_rank
from mmvbench.model.groups import Grouped
from mmvbench.model.implicit import Implicit
from mmvbench.model.least_squares import LeastSquares, SharedMatrix
from mmvbench.model.loss import EVERYTHING
from mmvbench.model.orientation import even_signal_space, oriented, signal_space
from mmvbench.solvers.auto.large import solve_large
from mmvbench.solvers.candidates import CLEAR_COUNT, Answer, Candidate, refitted
from mmvbench.solvers.driver import Run, Task
from mmvbench.solvers.result import Status
from mmvbench.solvers.search import Search

_SPILL = 0.03  # of Y's energy: what sources between groups may leave unexplained


def auto(task: Task[LeastSquares, int | None, Options]) -> Run:
    loss, k, options, _, probe = task
    search = Search(loss, k, options)
    method, x, verdict = _answer(search)
    seconds = perf_counter() - search.clock.start
    run = Run(x, Status.TIMEOUT, search.iterations, seconds, method=method)
    if verdict.holds or not search.clock.has_run_out:
        run.take(verdict)
    if probe:
        first, last = (probe(loss.unscaled(x), EVERYTHING) for x in (loss.zero(), run.x))
        run.trace = np.array([(0, 0.0, first), (run.iterations, run.seconds, last)])
    return run


def _answer(search: Search) -> Answer:
    loss, k = search.loss, search.k
    if isinstance(loss, Implicit) and not loss.is_small:
        return solve_large(loss, search)
    if k and k >= loss.m and (answer := _by_covariance(search, k)):
        return answer
    answer = _with_k(search, k) if k else _without_k(search)
    if search.clock.has_run_out or (answer.verdict.holds and loss.misfit(answer.x) <= ROUNDING):
        return answer
    if isinstance(loss, Grouped):
        answer = _oriented(loss, answer, search) or answer
        return _by_subspace(loss, answer, search) or answer
    answer = _past_shared_noise(answer, search) or answer
    # With nearly m rows or more, least squares has few dimensions left to judge by.
    rows = len(answer.x.support)
    if (
        answer.verdict.finding not in CLEAR_COUNT
        and 2 * rows > loss.m
        and 4 * loss.samples > loss.m
    ):
        other = _by_covariance(search, k or loss.m)
        if other and (
            other.verdict.holds
            or (
                not k
                and other.verdict.finding in (Finding.TIED, Finding.TOO_MANY)
                and len(other.x.support) >= loss.m
            )
        ):
            return other
    return answer


def _past_shared_noise(so_far: Answer, search: Search) -> Answer | None:
    """Where the signals share their noise, as with drift or hum, the residual shows how.

    A weak row is then better told on the mixtures of signals that hold little of it.
    """
    loss, k, support = search.loss, search.k, so_far.x.support
    is_open = not so_far.verdict.holds and so_far.verdict.finding is not Finding.TOO_FEW
    if not (k and is_open and isinstance(loss, SharedMatrix)):
        return None
    for _ in range(2):
        even = evened_by_its_residual(loss, support)
        if even is None or close_together(fit := fit_on(even, support)).any():
            break
        support = search.swap(fit).support
    new, old = np.setdiff1d(support, so_far.x.support), np.setdiff1d(so_far.x.support, support)
    if not len(new):
        return None
    x = loss.fit(support)[0]
    verdict = judge(loss, x, k, tol=0)
    if not verdict.holds:  # plain least squares would only advise swapping back
        has_spare = so_far.verdict.finding is Finding.TOO_MANY
        verdict = so_far.verdict if has_spare else verdicts.tied(new[0], old[0])
    return Answer("auto", x, verdict)


def _by_covariance(search: Search, rows: int) -> Answer | None:
    loss = search.loss
    if not (isinstance(loss, SharedMatrix) and can_tell(loss, rows)):
        return None
    fit = search.fit_covariance(loss)
    return None if fit is None else Answer("CovFit", fit.x, fit.verdict(search.k))


def _oriented(loss: Grouped, whole: Answer, search: Search) -> Answer | None:
    """Where each group carries one signal, it is better found as one atom of fitted direction.

    That also counts a source between two groups once.
    """
    rows = len(whole.x.support)
    if loss.width == 1 or (search.k and whole.verdict.holds) or not rows:
        return None
    directions = signal_space(loss, whole.x, search.k or 1)
    rank = directions.shape[1]
    if rank > rows or rank == loss.samples or (rank == rows and whole.verdict.holds):
        return None
    inner = search.on(oriented(loss, directions))
    _, x, verdict = _with_k(inner, search.k) if search.k else _without_k(inner)
    search.iterations += inner.iterations
    if verdict.finding not in (*CLEAR_COUNT, Finding.TOO_MANY):
        return None
    return Answer("auto", loss.fit(x.support)[0], verdict)


def _by_subspace(loss: Grouped, so_far: Answer, search: Search) -> Answer | None:
    """A strong source between two groups leaves more unexplained than a weak source is worth.

    So where Y plainly has one direction for each source, these are fitted with equal weights.
    """
    k, rows, verdict = search.k, len(so_far.x.support), so_far.verdict
    if loss.width == 1 or (verdict.finding is not Finding.TOO_FEW if k else verdict.holds):
        return None
    spaces = (even_signal_space(loss, count) for count in ([k] if k else range(rows - 1, 0, -1)))
    if (space := next((found for found in spaces if found is not None), None)) is None:
        return None
    search.clock.activity, count = "fitting the signal subspace", space.shape[1]
    *_, start = search.counted(rap_music(loss, count, RapMusicOptions()))
    single = oriented(loss, space)
    starts = (fit_on(single.with_signals(space), x.support) for x in (so_far.x, start))
    fits = (search.swap(strongest(fit, count)) for fit in starts)
    x = loss.fit(min(fits, key=lambda fit: fit.unexplained).support)[0]
    # Sources in step also have fewer directions, but then each of them explains much.
    if not k and loss.misfit(x) ** 2 > loss.misfit(so_far.x) ** 2 + _SPILL:
        return None
    return Answer("auto", x, judge(single, single.fit(x.support)[0], k, tol=0))


def _with_k(search: Search, k: int) -> Answer:
    """Exactly k rows, unless fewer fit Y exactly."""
    answer, loss = _with_k_sources(search, k), search.loss
    rows = answer.x.support
    if len(rows) == k or (len(rows) < k and loss.misfit(answer.x) <= ROUNDING):
        return answer
    fit = search.swap(strongest(fit_on(compressed(loss), rows), k))
    while len(fit) < k and fit.gains.any() and not search.clock.has_run_out:
        fit = with_best_addition(fit)
    x = refitted(fit, loss)
    return Answer("auto", x, judge(loss, x, k, tol=0))


def _with_k_sources(search: Search, k: int) -> Answer:
    loss, x = search.loss, search.threshold(k)
    if (exact := search.exact_fit(x)) and is_plainly_unique(loss, exact):
        return Answer("M-HTP", exact, verdicts.exact(k, k))
    first = Candidate.weighed("M-HTP", search.fit(x), k)
    if _ends(search, first):
        return first.answer(search.loss)
    return _miscounted(first, search, k) or _best_of_the_harder(first, search).answer(search.loss)


def _miscounted(first: Candidate, search: Search, k: int) -> Answer | None:
    """If the data plainly hold another count, no method will do better for this one."""
    has_spare = first.verdict.finding is Finding.TOO_MANY
    if (
        first.sources.spill
        or first.verdict.holds
        or (not has_spare and close_together(first.fit).any())
    ):
        return None
    fit = pruned(first.fit) if has_spare else search.count(search.threshold(search.first_room()))
    counted = Candidate.weighed("M-HTP", fit, None)
    if counted.sources.spill or not counted.is_final(search.is_small):
        return None
    if len(fit) > k:
        x = refitted(search.swap(strongest(fit, k)), search.loss)
        return Answer("auto", x, verdicts.too_few(len(fit), k))
    if len(fit) == k or fit.is_exact:
        return Candidate.weighed("M-HTP" if has_spare else "auto", fit, k).answer(search.loss)
    filled = first.fit if has_spare else search.settle(fit)
    x = refitted(filled, search.loss)
    return Answer("M-HTP" if has_spare else "auto", x, verdicts.too_many(len(filled), len(fit), k))


def _without_k(search: Search) -> Answer:
    x = search.threshold(search.first_room())
    if (exact := search.exact_fit(without_rounding(x))) and is_plainly_unique(search.loss, exact):
        return Answer("M-HTP", exact, verdicts.exact(len(exact.support), None))
    best = Candidate.weighed("M-HTP", search.count(x), None)
    if not _ends(search, best):
        best = _best_of_the_harder(best, search)
    fit = best.fit
    if best.verdict.finding in CLEAR_COUNT or search.clock.has_run_out:
        return best.answer(search.loss)
    is_open = best.verdict.finding in (Finding.TOO_FEW, Finding.NO_CLEAR_END)
    if is_open and (few := above_the_background(fit)):
        few, sources = centred(search.swap(few))
        verdict = verdicts.background(len(sources.rows))
        return Candidate(best.method, few, sources, verdict).answer(search.loss)
    costs = fit.costs[np.isin(fit.support, best.sources.rows)]
    if isinstance(fit.loss, SharedMatrix) and not fit.is_exact and fades(fit, costs):
        return Answer("M-SBL", search.shrink(fit.loss), verdicts.fading(len(best.sources.rows)))
    return best.answer(search.loss)


def _best_of_the_harder(first: Candidate, search: Search) -> Candidate:
    start = fit_on(with_effective_rank(compressed(search.loss)), first.fit.support)
    best = (
        first if start.loss is first.fit.loss else Candidate.weighed(first.method, start, search.k)
    )
    reached: list[set[int]] = []
    for method, fit in search.harder_fits(start):
        found = Candidate.weighed(method, fit, search.k)
        if not best.beats(found, search.k):
            best = found
        confirmed = set(fit.support.tolist()) in reached and _needs_no_third_opinion(fit, search.k)
        reached.append(set(fit.support.tolist()))
        has_background = not (search.k or search.is_small) and above_the_background(best.fit)
        if confirmed or has_background or _ends(search, best):
            break
    return best


def _ends(search: Search, candidate: Candidate) -> bool:
    return search.clock.has_run_out or candidate.is_final(search.is_small)


def _needs_no_third_opinion(fit: Fit, k: int | None) -> bool:
    """With more signals than rows, M-SBL knows nothing that a rank-aware method does not."""
    is_counted = k or not crowd_stands_out(fit)
    return bool(is_counted and fit.loss.samples > len(fit) and not fit.chance.is_short_of_data)
