"""Places the sources of a support, and makes the problem whose columns lie where they do."""

from copy import copy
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
from mmvbench.solvers.auto.constants import NOISE_ROUNDS, NOISE_SETTLED, POSITION_ROUNDS
from mmvbench.solvers.auto.positions.gauss_newton import SourceLayout
from mmvbench.solvers.auto.positions.likelihood import (
    CovariancePlacement,
    Placement,
    ResidualPlacement,
)
from mmvbench.solvers.auto.positions.located import Located, estimate_positions
from mmvbench.solvers.auto.positions.sources import Columns, Source
from mmvbench.solvers.auto.search import Search


class Refinement:
    """Moves sources off the grid. It keeps the view of Y and the kind of evidence of `found`."""

    _layout: SourceLayout

    def __init__(self, search: Search, found: Candidate, grid: Grid) -> None:
        self._found, self._grid, self._plain = found, grid, search.loss
        self._columns = Columns(cache(partial(Patch, search.loss, grid)), found.noise)
        self._view, self._learner = found.evidence.loss, copy(found.learner)
        self._placed = dict[int, Source]()
        self._close_enough = thresholds.exact_level(search.options.tol)

    def place(self, found: Candidate, rows: Indices) -> bool:
        """Move these rows' sources. Returns False if the data are too few for so many positions."""
        evidence, sources = found.evidence, found.sources
        if not len(rows := rows[[_live_atoms(evidence.loss, row).size > 0 for row in rows]]):
            return False
        rows = rows if sources.leaks else self._peaks(found, rows)
        fit = evidence.fit.without(np.flatnonzero(~np.isin(evidence.support, rows)))
        if found.k and found.has_background and fit.free_dimensions > 0:
            rows = (fit := fit.strongest(found.k)).support
        if fit.free_dimensions < 1 and not fit.needs_covariance:
            return False
        kind: type[Placement] = ResidualPlacement
        sizes = np.ones(self._plain.n)
        if fit.needs_covariance:
            assert evidence.fit.ridge is not None
            kind, variances = CovariancePlacement, 1 / evidence.fit.ridge
            sizes[evidence.support] = np.sqrt(variances)
            sizes[sources.rows] = np.sqrt(np.bincount(sources.owners, variances))
        starts = [self._start(row, sizes[row] * _live_atoms(evidence.loss, row)) for row in rows]
        if not (layout := SourceLayout(starts, self._view, kind)).placement.is_determined:
            return False
        layout = layout.with_shared_noise_damped().refined()
        trust = thresholds.TRUST_IN_K * (len(rows) <= (found.k or 0))
        self._adopt(layout.merged(evidence.thresholds.to_join - trust))
        self._relearn()
        return True

    def located(self) -> Located:
        found, placed = self._found, self._placed
        estimates = dict(zip(placed, estimate_positions(self._layout, self._plain), strict=True))
        loss = self._moved_loss()
        return Located(
            method=found.method,
            evidence=self._evidence(),
            loss=loss,
            unweighted_loss=loss,
            k=found.k,
            noise=self._columns.noise,
            estimates=estimates,
            points=self._grid.points,
            close_enough=self._close_enough,
        )

    def _peaks(self, found: Candidate, rows: Indices) -> Indices:
        """Of new rows that lie side by side, only the strongest. For where no leakage was found."""
        strengths = dict(zip(found.evidence.support.tolist(), found.evidence.kept, strict=True))
        beside, peaks = set[int](), set(self._placed)
        for row in sorted(set(rows.tolist()) - set(self._placed), key=lambda row: -strengths[row]):
            if row not in beside:
                peaks.add(row)
                patch = self._columns.patch(row)
                beside.update(patch.chart.rows[: 3**patch.dimensions * patch.is_smooth].tolist())
        return rows[np.isin(rows, list(peaks))]

    def _start(self, row: int, atoms: Array) -> Source:
        if known := self._placed.get(row):
            return self._columns.source(known.patch, atoms, known.offset)
        return self._columns.source(self._columns.patch(int(row)), atoms)

    def _adopt(self, layout: SourceLayout) -> None:
        """Each source takes the nearest row that is still free."""
        self._placed, sources = {}, layout.sources
        for source in sources:
            free = [row for row in source.nearest_rows.tolist() if row not in self._placed]
            self._placed |= dict.fromkeys(free[:1], source)
        is_whole = len(self._placed) == len(sources)
        self._layout = layout if is_whole else layout.of(list(self._placed.values()))

    def _relearn(self) -> None:
        """On the grid, the part of a source that its column missed may have passed for noise."""
        learner, found = self._learner, self._found
        if learner is None or found.noise.is_like(learner.prior):
            return
        for _ in range(POSITION_ROUNDS):
            rows, has_sizes = np.array(list(self._placed)), self._layout.kind.has_sizes
            ridge = 1 / self._variances() if has_sizes else None
            learner.rebase(self._moved_loss())
            for _ in range(NOISE_ROUNDS):
                if not learner.learn(rows, ridge):
                    break
            self._view = self._in_view(learner.white)
            before, self._columns = self._layout, self._columns._replace(noise=learner.noise)
            sources = [self._columns.adopted(source) for source in before.sources]
            start = SourceLayout(sources, self._view, before.kind).with_shared_noise_damped()
            self._adopt(start.refined())
            if self._layout.log_likelihood - start.log_likelihood < NOISE_SETTLED:
                return

    def _in_view(self, white: LeastSquares) -> LeastSquares:
        if (time_courses := self._found.time_courses) is None:
            return white.compressed()
        return white.with_signals(white.Y @ adjoint(time_courses)).oriented()

    def _moved_loss(self) -> LeastSquares:
        loss, atoms = self._found.loss, []
        for row, source in self._placed.items():
            patch, offset = source.patch, source.offset
            atoms.append(rotated_into(patch.columns(offset)[0], _live_atoms(loss, row)))
            if loss.structure is Structure.SHARED_MATRIX and source.freedom:
                atoms[-1] *= callers_factor(loss, patch.chart, row, offset, atoms[-1])
        return loss.with_atoms(np.array(list(self._placed)), np.hstack(atoms))

    def _variances(self) -> Array:
        powers = [energy(source.atoms) for source in self._placed.values()]
        return powers / self._view.atom_energies[list(self._placed)]

    def _evidence(self) -> FitEvidence:
        atoms = {row: source.atoms for row, source in self._placed.items()}
        loss, rows = _moved(self._view, self._aliases() | atoms), np.array(list(atoms))
        loss = loss.with_dimensions(loss.dimensions - self._layout.placement.spent_dimensions)
        if not isinstance(self._found.evidence, Marginal):
            return WhiteEvidence(fit_on(loss, rows))
        if not self._layout.kind.has_sizes:
            return fit_marginal(loss, rows)
        return Marginal(loss, rows, self._variances()).refitted()

    def _aliases(self) -> dict[int, Array]:
        """Far columns that are as like a source as its own neighbours, moved to be most like it.

        Left on the grid they would seem to fit worse than the source, even if they are the same.
        """
        aliases = {}
        for source in (source for source in self._placed.values() if source.freedom):
            atoms = source.atoms.astype(self._view.dtype)
            closeness = self._view.closeness(atoms) / energy(atoms)
            least = closeness[source.nearest_rows[: 2**source.freedom]].min()
            far = closeness.copy()
            far[source.patch.chart.rows] = 0
            if far[row := int(far.argmax())] < max(least, thresholds.MAIN_LOBE):
                continue
            start = self._columns.source(self._columns.patch(row), _live_atoms(self._view, row))
            layout = SourceLayout([start], self._view.with_signals(atoms), ResidualPlacement)
            (alias,) = layout.refined().sources
            if far[alias.nearest_rows[0]]:  # or it has only climbed the source's own peak
                aliases[row] = alias.atoms
        return aliases


def _moved(loss: LeastSquares, spans: dict[int, Array]) -> LeastSquares:
    atoms = [rotated_into(span, _live_atoms(loss, row)) for row, span in spans.items()]
    return loss.with_atoms(np.array(list(spans)), np.hstack(atoms))


def _live_atoms(loss: LeastSquares, row: int) -> Array:
    atoms = loss.atoms(np.array([row]))
    return atoms[:, column_energies(atoms) > 0]
