"""A support that `auto` has found: its verdict, its rank among others, and its final rows."""

from typing import NamedTuple, Self

import numpy as np

from mmvbench.algorithms.relocation import relocated
from mmvbench.evidence import verdicts
from mmvbench.evidence.fit import Fit
from mmvbench.evidence.judge import weigh_sources
from mmvbench.evidence.leakage import Sources, centred, close_together, with_spill
from mmvbench.evidence.row_count import crowd_stands_out, explains_more, pruned
from mmvbench.evidence.verdicts import Finding, Verdict
from mmvbench.model.condensed import with_effective_rank
from mmvbench.model.iterate import Iterate
from mmvbench.model.least_squares import LeastSquares, SharedMatrix

CLEAR_COUNT = (Finding.SINGLED_OUT, Finding.DOUBTFUL, Finding.TIED)


class Answer(NamedTuple):
    method: str
    x: Iterate
    verdict: Verdict


class Candidate(NamedTuple):
    method: str
    fit: Fit
    sources: Sources
    verdict: Verdict

    @classmethod
    def weighed(cls, method: str, fit: Fit, k: int | None) -> Self:
        fit, sources = centred(with_spill(fit))
        verdict = weigh_sources(fit, sources, k, tol=0)
        if k and len(sources.rows) < k and not fit.is_exact and verdict.finding in CLEAR_COUNT:
            verdict = verdicts.too_many(k, len(sources.rows), k)
        return cls(method, fit, sources, verdict)

    def beats(self, other: Self, k: int | None) -> bool:
        """Any candidate with the k sources asked for, and with dimensions to spare, comes first."""
        ours, theirs = (
            fit.rank < fit.loss.dimensions and (fit.is_exact or len(sources.rows) >= (k or 0))
            for _, fit, sources, _ in (self, other)
        )
        return ours if ours != theirs else explains_more(self.fit, other.fit)

    def is_final(self, is_small: bool) -> bool:
        """Whether a dearer method has no prospect of better. A small problem gets more tries."""
        fit, finding = self.fit, self.verdict.finding
        if fit.is_exact:
            return self.verdict.holds or pruned(fit).rank < with_effective_rank(fit.loss).dimensions
        if fit.chance.is_short_of_data or (is_small and crowd_stands_out(fit)):
            return False
        if not len(fit):  # noise alone
            return not is_small and finding is Finding.POOR and not crowd_stands_out(fit)
        if finding is Finding.TIED:  # thresholding alone may have missed a better swap
            return not is_small and self.method != "M-HTP"
        return finding in CLEAR_COUNT

    def answer(self, loss: LeastSquares) -> Answer:
        """One row for each source."""
        method, fit, sources, verdict = self
        if fit.is_exact:
            fit = fit if verdict.finding is Finding.POOR else pruned(fit)
            return Answer(method, refitted(fit, loss), verdict)
        fit = fit.on(sources.rows) if sources.spill else fit
        if not (verdict.holds or verdict.finding is Finding.TOO_FEW or fit.room < 2):
            fit, verdict = self._relocated(fit)
        return Answer(method, refitted(fit, loss), verdict)

    def _relocated(self, fit: Fit) -> tuple[Fit, Verdict]:
        """Where least squares is unsure of sources that lie close together, ask the likelihood."""
        rows, close, verdict = fit.support, close_together(fit), self.verdict
        if not (close.any() and isinstance(fit.loss, SharedMatrix)):
            return fit, verdict
        held = [row for row, owner in self.sources.spill.items() if owner not in rows[close]]
        moved = relocated(fit.loss, np.array([*rows, *held]), close.nonzero()[0])[: len(rows)]
        new, old = np.setdiff1d(moved, rows), np.setdiff1d(rows, moved)
        if len(new) and verdict.finding is not Finding.TOO_MANY:
            verdict = verdicts.tied(new[0], old[0])
        return fit.on(moved), verdict


def refitted(fit: Fit, loss: LeastSquares) -> Iterate:
    """To all the signals, of which the fit may have had a compressed form."""
    return fit.x if fit.loss.Y is loss.Y else loss.fit(fit.support)[0]
