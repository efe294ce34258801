"""Places the sources of a support, and makes the problem whose columns lie where they do."""

from copy import copy
from dataclasses import replace
from functools import cache, partial

import numpy as np

from mmvbench.evidence import thresholds
from mmvbench.evidence.group_fit import fit_on
from mmvbench.evidence.interpolation import Patch, callers_factor, rotated_into
from mmvbench.evidence.marginal import Marginal, fit_marginal
from mmvbench.evidence.scores import FitEvidence, WhiteEvidence
from mmvbench.model.grid import Grid
from mmvbench.model.least_squares import LeastSquares
from mmvbench.model.loss import Structure
from mmvbench.numerics.linalg import Array, Indices, adjoint, column_energies, energy
from mmvbench.solvers.auto.candidate import Candidate
from mmvbench.solvers.auto.constants import NOISE_ROUNDS, POSITION_ROUNDS
from mmvbench.solvers.auto.positions.gauss_newton import SourceLayout
from mmvbench.solvers.auto.positions.likelihood import (
    CovarianceLikelihood,
    PositionLikelihood,
    ResidualLikelihood,
)
from mmvbench.solvers.auto.positions.refined_candidate import RefinedCandidate, estimate_positions
from mmvbench.solvers.auto.positions.sources import ColumnInterpolator, Source
from mmvbench.solvers.auto.search import Search

_SETTLED_GAIN = 0.3
"""The noise is learned no further once moving the sources gains less than this, in nats.

Found by trial.
"""


class Refinement:
    """Moves sources off the grid, and remembers them from one round of the search to the next.

    It keeps to the mixtures of the signals and the kind of evidence of the candidate that was found
    on the grid. Call `place_sources`, and then `candidate` if that succeeded.
    """

    _layout: SourceLayout

    def __init__(self, search: Search, on_grid: Candidate, grid: Grid) -> None:
        self._on_grid = on_grid
        self._grid = grid
        self._given_loss = search.loss
        self._white_loss = on_grid.evidence.loss
        """The problem that the sources are fitted to: whitened, and on the candidate's signals."""
        self._learner = copy(on_grid.learner) if search.options.learn_noise else None
        patch_at = cache(partial(Patch, search.loss, grid))
        self._interpolator = ColumnInterpolator(patch_at, on_grid.noise)
        self._placed: dict[int, Source] = {}
        """The sources of `_layout`, in their order, by the row that stands for each."""
        self._close_enough = thresholds.exact_level(search.options.tol)

    def place_sources(self, candidate: Candidate, rows: Indices) -> bool:
        """Move these rows' sources. Returns False if the data are too few for so many positions."""
        start = self._starting_layout(candidate, rows)
        if start is None or not start.likelihood.is_determined:
            return False
        layout = start.with_shared_noise_damped().refine()
        threshold = candidate.evidence.thresholds.to_join
        if candidate.k and len(layout.sources) <= candidate.k:
            threshold = threshold - thresholds.TRUST_IN_K
        self._adopt(layout.merge_pairs(threshold))
        self._relearn_noise()
        return True

    def candidate(self) -> RefinedCandidate:
        """The sources where they were last placed, on a problem whose columns lie there."""
        estimates = estimate_positions(self._layout, self._given_loss)
        loss = self._moved_loss()
        return RefinedCandidate(
            method=self._on_grid.method,
            evidence=self._moved_evidence(),
            loss=loss,
            unweighted_loss=loss,
            k=self._on_grid.k,
            noise=self._interpolator.noise,
            estimates=dict(zip(self._placed, estimates, strict=True)),
            points=self._grid.points,
            close_enough=self._close_enough,
        )

    def _starting_layout(self, candidate: Candidate, rows: Indices) -> SourceLayout | None:
        """A source for each row that is worth moving, or None if there is no likelihood to fit."""
        evidence = candidate.evidence
        rows = rows[[_live_atoms(evidence.loss, row).size > 0 for row in rows]]
        if not len(rows):
            return None
        if not candidate.sources.leaks:
            rows = self._peaks(candidate, rows)
        fit = evidence.fit.without(np.flatnonzero(~np.isin(evidence.support, rows)))
        if candidate.k and candidate.has_background and fit.free_dimensions > 0:
            fit = fit.strongest(candidate.k)
            rows = fit.support

        likelihood_type: type[PositionLikelihood]
        if fit.needs_covariance:
            likelihood_type = CovarianceLikelihood
            sizes = self._signal_sizes(candidate)
        elif fit.free_dimensions >= 1:
            likelihood_type = ResidualLikelihood
            sizes = np.ones(self._given_loss.n)
        else:
            return None
        sources = [
            self._starting_source(row, sizes[row] * _live_atoms(evidence.loss, row)) for row in rows
        ]
        return SourceLayout(sources, self._white_loss, likelihood_type)

    def _peaks(self, candidate: Candidate, rows: Indices) -> Indices:
        """Keep the rows that are placed already, and the strongest of new ones that lie together.

        This stands in for the gathering of rows into sources, where no leakage was found.
        """
        evidence = candidate.evidence
        scores = dict(zip(evidence.support.tolist(), evidence.kept, strict=True))
        peaks = set(self._placed)
        beside_a_peak: set[int] = set()
        new_rows = set(rows.tolist()) - set(self._placed)
        for row in sorted(new_rows, key=lambda row: -scores[row]):
            if row in beside_a_peak:
                continue
            peaks.add(row)
            patch = self._interpolator.patch_at(row)
            if patch.is_smooth:
                beside_a_peak.update(patch.chart.rows[: patch.chart.neighbourhood_size].tolist())
        return rows[np.isin(rows, list(peaks))]

    def _signal_sizes(self, candidate: Candidate) -> Array:
        """(n,): the standard deviation of each row of the support, relative to the noise's.

        The row that stands for a source takes the variance of all that source's rows.
        """
        evidence, sources = candidate.evidence, candidate.sources
        assert evidence.fit.ridge is not None
        variances = 1 / evidence.fit.ridge
        sizes = np.ones(self._given_loss.n)
        sizes[evidence.support] = np.sqrt(variances)
        sizes[sources.rows] = np.sqrt(np.bincount(sources.owners, variances))
        return sizes

    def _starting_source(self, row: int, atoms: Array) -> Source:
        """A row's source starts where it was last placed, or else at the row's grid point."""
        placed = self._placed.get(row)
        if placed is not None:
            return self._interpolator.source_like(atoms, placed.patch, placed.offset)
        return self._interpolator.source_like(atoms, self._interpolator.patch_at(int(row)))

    def _adopt(self, layout: SourceLayout) -> None:
        """Give each source the nearest row that is still free, and drop any that finds none."""
        self._placed = {}
        for source in layout.sources:
            free_rows = [row for row in source.nearest_rows.tolist() if row not in self._placed]
            if free_rows:
                self._placed[free_rows[0]] = source
        if len(self._placed) < len(layout.sources):
            layout = layout.with_sources(list(self._placed.values()))
        self._layout = layout

    def _relearn_noise(self) -> None:
        """Learn the noise and move the sources by turns, if any noise was learned on the grid.

        There, the part of a source that its column missed may have passed for noise.
        """
        learner = self._learner
        if learner is None or self._on_grid.noise.adds_nothing_to(learner.prior):
            return
        likelihood_type = self._layout.likelihood_type
        for _ in range(POSITION_ROUNDS):
            rows = self._placed_rows()
            ridge = 1 / self._signal_variances() if likelihood_type.size_matters else None
            learner.rebase(self._moved_loss())
            for _ in range(NOISE_ROUNDS):
                has_changed = learner.learn_faults(rows, ridge)
                if not has_changed:
                    break

            self._white_loss = self._on_same_signals(learner.white)
            self._interpolator = self._interpolator._replace(noise=learner.noise)
            sources = [replace(s, interpolator=self._interpolator) for s in self._layout.sources]
            start = SourceLayout(sources, self._white_loss, likelihood_type)
            start = start.with_shared_noise_damped()
            self._adopt(start.refine())
            if self._layout.log_likelihood - start.log_likelihood < _SETTLED_GAIN:
                return

    def _on_same_signals(self, white_loss: LeastSquares) -> LeastSquares:
        """This problem, on the mixtures of the signals that the evidence on the grid rested on."""
        time_courses = self._on_grid.time_courses
        if time_courses is None:
            return white_loss.compressed()
        return white_loss.with_signals(white_loss.Y @ adjoint(time_courses)).oriented()

    def _placed_rows(self) -> Indices:
        return np.array(list(self._placed))

    def _signal_variances(self) -> Array:
        """The variances of the placed rows, relative to the noise's, where size matters."""
        powers = np.array([energy(source.atoms) for source in self._placed.values()])
        return powers / self._white_loss.atom_energies[self._placed_rows()]

    def _moved_loss(self) -> LeastSquares:
        """The problem before whitening, with each placed row's columns where its source is."""
        loss = self._on_grid.loss
        moved_atoms = []
        for row, source in self._placed.items():
            atoms = rotated_into(source.patch.columns(source.offset)[0], _live_atoms(loss, row))
            if loss.structure is Structure.SHARED_MATRIX and source.can_move:
                atoms *= callers_factor(loss, source.patch.chart, row, source.offset, atoms)
            moved_atoms.append(atoms)
        return loss.with_atoms(self._placed_rows(), np.hstack(moved_atoms))

    def _moved_evidence(self) -> FitEvidence:
        """The evidence for the placed rows, on the whitened problem with their columns moved."""
        spans = self._aliases() | {row: source.atoms for row, source in self._placed.items()}
        loss = _with_spans(self._white_loss, spans)
        loss = loss.with_dimensions(loss.dimensions - self._layout.likelihood.spent_dimensions)
        rows = self._placed_rows()
        if not isinstance(self._on_grid.evidence, Marginal):
            return WhiteEvidence(fit_on(loss, rows))
        if not self._layout.likelihood_type.size_matters:
            return fit_marginal(loss, rows)
        return Marginal(loss, rows, self._signal_variances()).refitted()

    def _aliases(self) -> dict[int, Array]:
        """Far columns that are as like a source as its own neighbours, moved to be most like it.

        Left on the grid they would seem to fit worse than the source, even if they are the same.
        """
        aliases: dict[int, Array] = {}
        for source in self._placed.values():
            if source.can_move:
                aliases |= self._alias_of(source)
        return aliases

    def _alias_of(self, source: Source) -> dict[int, Array]:
        """The row and the moved atoms of this source's best alias, or nothing if it has none."""
        loss = self._white_loss
        atoms = source.atoms.astype(loss.dtype)
        closeness = loss.closeness(atoms) / energy(atoms)
        cell_corners = source.nearest_rows[: 2**source.free_coordinates]
        needed = max(closeness[cell_corners].min(), thresholds.MAIN_LOBE)
        far_closeness = closeness.copy()
        far_closeness[source.patch.chart.rows] = 0
        row = int(far_closeness.argmax())
        if far_closeness[row] < needed:
            return {}
        patch = self._interpolator.patch_at(row)
        start = self._interpolator.source_like(_live_atoms(loss, row), patch)
        # With the source's atoms as the data, the alias moves to where it is most like them.
        layout = SourceLayout([start], loss.with_signals(atoms), ResidualLikelihood)
        (alias,) = layout.refine().sources
        has_climbed_to_the_source = far_closeness[alias.nearest_rows[0]] == 0
        return {} if has_climbed_to_the_source else {row: alias.atoms}


def _with_spans(loss: LeastSquares, spans: dict[int, Array]) -> LeastSquares:
    """The problem with the columns of each of these rows turned into another span."""
    atoms = [rotated_into(span, _live_atoms(loss, row)) for row, span in spans.items()]
    return loss.with_atoms(np.array(list(spans)), np.hstack(atoms))


def _live_atoms(loss: LeastSquares, row: int) -> Array:
    """The columns of one row, without any that are zero."""
    atoms = loss.atoms(np.array([row]))
    return atoms[:, column_energies(atoms) > 0]
