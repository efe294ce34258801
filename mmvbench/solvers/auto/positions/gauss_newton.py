"""Several sources, moved together by Gauss-Newton steps on their likelihood.

With g the gradient of the log-likelihood and F its information (`likelihood.py`), a step s of the
parameters is expected to gain g^T s - s^T F s / 2. The method of Levenberg (1944) and Marquardt
(1963) takes the step

    s = (F + damping diag(F))^-1 g.

If the likelihood rises, the step is kept and the damping falls. Otherwise the step is dropped and
the damping rises. A source that would leave its chart is held at the edge.
"""

from dataclasses import replace
from math import hypot
from typing import NamedTuple

import numpy as np

from mmvbench.evidence.coherence import coherence_of
from mmvbench.evidence.projection import Projection
from mmvbench.evidence.residual_tests import SharedNoise
from mmvbench.evidence.thresholds import MAIN_LOBE
from mmvbench.model.least_squares import LeastSquares
from mmvbench.numerics.linalg import Array
from mmvbench.solvers.auto.positions.likelihood import (
    AtomDerivatives,
    PositionLikelihood,
    inverse_root,
)
from mmvbench.solvers.auto.positions.sources import Source

_MOST_STEPS = 20
"""Gauss-Newton steps, which are many only as two sources merge."""
_TRIAL_STEPS = 4
"""The steps that bring one source from where one of two stood to between them."""
_SETTLED_GAIN = 0.005
"""The gain in log-likelihood from moving a source by a tenth of its standard error."""
_FIRST_DAMPING = 1e-4
"""The first step is nearly undamped. Found by trial."""
_DAMPING_FACTOR = 10
"""The customary factor by which the damping falls or rises."""
_DAMPING_AFTER_FAILURE = 0.01
"""The least damping after a step that failed, as less would barely change it. Found by trial."""
_MOST_LOG_GROWTH = 3
"""The most that one step may change the logarithm of a source's size. Found by trial."""
_EDGE_PASSES = 2
"""A step is solved once more if a source is held, as the others had counted on its whole move."""
_FEWEST_FREE_DIMENSIONS = 2
"""A residual of one dimension has one time course, so shared noise cannot stand out in it."""


class _ParameterSlices(NamedTuple):
    """Where one source's parameters stand among those of all the sources."""

    offset: slice
    weights: slice


class _ProposedStep(NamedTuple):
    change: Array
    """(P,): the change of each parameter."""
    is_held: Array
    """(P,): whether it is a coordinate of a source that an edge has held back."""
    expected_gain: float


class SourceLayout:
    """Sources where they stand, with their likelihood. A step gives another layout."""

    def __init__(
        self, sources: list[Source], loss: LeastSquares, likelihood_type: type[PositionLikelihood]
    ) -> None:
        self.sources = sources
        self.likelihood_type = likelihood_type
        self._loss = loss
        self._weight_directions = [
            source.weight_directions(likelihood_type.size_matters) for source in sources
        ]
        self.parameters = self._parameter_slices()
        self._B = np.hstack([source.atoms for source in sources])
        self._derivatives = self._atom_derivatives()
        self.likelihood = likelihood_type(loss, self._B, self._derivatives)

    @property
    def log_likelihood(self) -> float:
        return self.likelihood.log_likelihood

    def with_sources(self, sources: list[Source]) -> "SourceLayout":
        return SourceLayout(sources, self._loss, self.likelihood_type)

    def with_shared_noise_damped(self) -> "SourceLayout":
        """The layout on data whose hum or drift is damped, except what a move could explain."""
        if self.likelihood_type.size_matters:
            return self
        loss = self._loss
        fit = Projection(loss.blocks()[0], np.hstack([self._B, self._derivatives.D]), None)
        free_dimensions = loss.dimensions - fit.basis.shape[1]
        if free_dimensions < _FEWEST_FREE_DIMENSIONS:
            return self
        shared = SharedNoise.of(fit.residual, free_dimensions)
        if not len(shared.time_courses):
            return self
        damped_loss = loss.with_mixed_signals(shared.damped(loss.Y))
        return SourceLayout(self.sources, damped_loss, self.likelihood_type)

    def refine(self, most_steps: int = _MOST_STEPS) -> "SourceLayout":
        """Climb to the nearest maximum of the likelihood, by Levenberg and Marquardt's method."""
        layout = self
        damping = _FIRST_DAMPING
        settled_gain = _SETTLED_GAIN * len(self.sources)
        for _ in range(most_steps):
            step = layout._propose_step(damping)
            trial = layout._take_step(step)
            gain = trial.log_likelihood - layout.log_likelihood
            if gain > 0:
                layout = trial
                damping /= _DAMPING_FACTOR
                is_settled = gain < settled_gain
            else:
                damping = max(_DAMPING_FACTOR * damping, _DAMPING_AFTER_FAILURE)
                is_settled = step.expected_gain < settled_gain
            if is_settled:
                break
        return layout

    def merge_pairs(self, threshold: float) -> "SourceLayout":
        """Put one source in the place of two, wherever the second scores below the threshold.

        Two sources may straddle a true one. Each then looks needed until the other is free to move.
        """
        layout = self
        while len(layout.sources) > 1:
            fewer = layout._merge_one_pair(threshold)
            if fewer is None:
                break
            layout = fewer.refine()
        return layout

    def covariance(self) -> Array:
        """(P, P): the covariance of the parameters.

        Where an edge holds a source back, the step s = F^-1 g that is left to take is an error too,
        and s s^T is added.
        """
        covariance = self.likelihood.covariance()
        if not any(source.is_at_edge for source in self.sources):
            return covariance
        root = inverse_root(self.likelihood.information)
        remaining_step = root @ (root.T @ self.likelihood.gradient)
        return covariance + np.outer(remaining_step, remaining_step)

    def _parameter_slices(self) -> list[_ParameterSlices]:
        slices = []
        start = 0
        for source, directions in zip(self.sources, self._weight_directions, strict=True):
            middle = start + source.free_coordinates
            stop = middle + len(directions)
            slices.append(_ParameterSlices(slice(start, middle), slice(middle, stop)))
            start = stop
        return slices

    def _atom_derivatives(self) -> AtomDerivatives:
        blocks: list[Array] = []  # one for each parameter
        atom_indices: list[int] = []
        parameter_indices: list[int] = []
        first_atom = 0
        for source, directions in zip(self.sources, self._weight_directions, strict=True):
            for block in source.atom_derivatives(directions):
                atom_indices += range(first_atom, first_atom + source.width)
                parameter_indices += [len(blocks)] * source.width
                blocks.append(block)
            first_atom += source.width
        is_position = np.zeros(len(blocks), bool)
        for parameters in self.parameters:
            is_position[parameters.offset] = True
        no_columns = self._B[:, :0]  # gives D its height if there are no parameters
        return AtomDerivatives(
            D=np.hstack([no_columns, *blocks]),
            atom_indices=np.array(atom_indices, np.intp),
            parameter_indices=np.array(parameter_indices, np.intp),
            is_position=is_position,
        )

    def _propose_step(self, damping: float) -> _ProposedStep:
        """The damped step, in which no source leaves its chart.

        A source that would is held: its step is cut short at the edge, and then stays fixed. With h
        the held parameters and r the rest, the rest take the step

            s_r = (F_rr + damping diag(F_rr))^-1 (g_r - F_rh s_h).
        """
        gradient = self.likelihood.gradient
        information = self.likelihood.information
        change = np.zeros(len(gradient))
        is_held = np.zeros(len(gradient), bool)
        for _ in range(_EDGE_PASSES):
            is_free = ~is_held
            root = inverse_root(information[np.ix_(is_free, is_free)], damping)
            remaining_gradient = gradient - information @ np.where(is_held, change, 0)
            change[is_free] = root @ (root.T @ remaining_gradient[is_free])
            for source, parameters in zip(self.sources, self.parameters, strict=True):
                offset = parameters.offset
                if source.can_move and not is_held[offset].any():
                    confined = source.confine_step(change[offset], information[offset, offset])
                    is_held[offset] = (confined != change[offset]).any()
                    change[offset] = confined
            if not is_held.any():
                break
        expected_gain = float(change @ (gradient - information @ change / 2))
        return _ProposedStep(change, is_held, expected_gain)

    def _take_step(self, step: _ProposedStep) -> "SourceLayout":
        moved = []
        for source, parameters, directions in zip(
            self.sources, self.parameters, self._weight_directions, strict=True
        ):
            amounts = step.change[parameters.weights]
            if self.likelihood_type.size_matters:
                # The parameter is the logarithm of the size, so the weights M become M exp(amount).
                amounts = np.expm1(amounts.clip(-_MOST_LOG_GROWTH, _MOST_LOG_GROWTH))
            weights = source.weights + np.tensordot(amounts, directions, 1)
            is_at_edge = bool(step.is_held[parameters.offset].any())
            moved.append(source.moved(step.change[parameters.offset], weights, is_at_edge))
        return self.with_sources(moved)

    def _merge_one_pair(self, threshold: float) -> "SourceLayout | None":
        """Try the most coherent pairs, as many as there are sources, until one can be merged."""
        coherences = np.triu(coherence_of([source.atoms for source in self.sources]), 1)
        pairs = np.argwhere(coherences > MAIN_LOBE).tolist()
        pairs.sort(key=lambda pair: -coherences[*pair])
        width = self.sources[0].width
        for first, second in pairs[: len(self.sources)]:
            fewer = self._with_pair_joined(first, second).refine(_TRIAL_STEPS)
            if self.likelihood.score_over(fewer.likelihood, width) < threshold:
                return fewer
        return None

    def _with_pair_joined(self, first: int, second: int) -> "SourceLayout":
        """The layout in which the stronger of two sources takes the power of both."""
        sizes = self.likelihood.sizes[[self._first_atom(first), self._first_atom(second)]]
        stronger, weaker = (first, second) if sizes[0] >= sizes[1] else (second, first)
        growth = hypot(*sizes) / sizes.max() if sizes.any() else 1
        sources = list(self.sources)
        sources[stronger] = replace(sources[stronger], weights=sources[stronger].weights * growth)
        del sources[weaker]
        return self.with_sources(sources)

    def _first_atom(self, index: int) -> int:
        """The column of B at which the atoms of `sources[index]` start."""
        return sum(source.width for source in self.sources[:index])
