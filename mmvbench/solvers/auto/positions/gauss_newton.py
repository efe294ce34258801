"""Several sources, moved together by Gauss-Newton steps on their likelihood."""

from dataclasses import replace
from math import hypot

import numpy as np

from mmvbench.evidence.coherence import coherence_of
from mmvbench.evidence.projection import Projection
from mmvbench.evidence.residual_tests import SharedNoise
from mmvbench.evidence.thresholds import MAIN_LOBE
from mmvbench.model.least_squares import LeastSquares
from mmvbench.numerics.linalg import Array
from mmvbench.solvers.auto.positions.likelihood import Placement, Slopes, inverse_root
from mmvbench.solvers.auto.positions.sources import Source

_POSITION_STEPS = 20
"""Gauss-Newton steps, which are many only as two sources merge."""
_POSITION_SETTLED = 0.005
"""The gain in log-likelihood from moving a source by a tenth of its standard error."""

_TRIAL_STEPS = 4  # bring one source from where two stood to between them


class SourceLayout:
    def __init__(self, sources: list[Source], loss: LeastSquares, kind: type[Placement]) -> None:
        self.sources, self._loss, self.kind = sources, loss, kind
        self._turns = [source.turns(kind.has_sizes) for source in sources]
        self.moves = list[slice]()
        """For each source, the parameters of its offset."""
        slopes, atoms, parameters, first_atom = list[Array](), list[int](), list[int](), 0
        for source, turns in zip(sources, self._turns, strict=True):
            self.moves.append(slice(len(slopes), len(slopes) + source.freedom))
            width = source.mixer.shape[1]
            for slope in (*(source.frames[1:] @ source.mixer), *(source.frames[0] @ turns)):
                atoms += range(first_atom, first_atom + width)
                parameters += [len(slopes)] * width
                slopes.append(slope)
            first_atom += width
        self._B = np.hstack([source.atoms for source in sources])
        self._D = np.hstack([self._B[:, :0], *slopes])
        places = np.array([atoms, parameters], np.intp)
        is_position = np.zeros(len(slopes), bool)
        is_position[np.r_[*self.moves]] = True
        self.placement = kind(loss, self._B, Slopes(self._D, places[0], places[1], is_position))
        self.log_likelihood = self.placement.log_likelihood

    def of(self, sources: list[Source]) -> "SourceLayout":
        return SourceLayout(sources, self._loss, self.kind)

    def with_shared_noise_damped(self) -> "SourceLayout":
        """The layout on data whose hum or drift is damped, except what a move could explain."""
        if self.kind.has_sizes:
            return self
        loss = self._loss
        fit = Projection(loss.blocks()[0], np.hstack([self._B, self._D]), None)
        if (free := loss.dimensions - fit.basis.shape[1]) < 2:
            return self
        shared = SharedNoise.of(fit.residual, free)
        if not len(shared.time_courses):
            return self
        even = loss.with_mixed_signals(shared.damped(loss.Y))
        return SourceLayout(self.sources, even, self.kind)

    def refined(self, steps: int = _POSITION_STEPS) -> "SourceLayout":
        """By Levenberg and Marquardt's method."""
        here, damping = self, 1e-4
        for _ in range(steps):
            step, is_held, promised = here._step(damping)
            there = here._after(step, is_held)
            gain = there.log_likelihood - here.log_likelihood
            here, damping = (there, damping / 10) if gain > 0 else (here, max(10 * damping, 0.01))
            if (gain if gain > 0 else promised) < _POSITION_SETTLED * len(self.sources):
                break
        return here

    def merged(self, threshold: float) -> "SourceLayout":
        """Two sources may straddle one. Each then looks needed until the other is free to move."""
        here = self
        while len(here.sources) > 1:
            alike = np.triu(coherence_of([source.atoms for source in here.sources]), 1)
            pairs = sorted(np.argwhere(alike > MAIN_LOBE).tolist(), key=lambda p: -alike[*p])
            joined = (
                here._joined(*pair).refined(_TRIAL_STEPS) for pair in pairs[: len(here.sources)]
            )
            width = here.sources[0].mixer.shape[1]
            fewer = (f for f in joined if here.placement.score(f.placement, width) < threshold)
            if (better := next(fewer, None)) is None:
                break
            here = better.refined()
        return here

    def covariance(self) -> Array:
        """Where an edge holds a source back, the step that is left to take is an error too."""
        root = inverse_root(self.placement.information)
        left = root @ (root.T @ self.placement.gradient)
        is_held = any(source.is_at_edge for source in self.sources)
        return self.placement.covariance() + is_held * np.outer(left, left)

    def _joined(self, first: int, second: int) -> "SourceLayout":
        """The layout in which the stronger of two sources takes the power of both."""
        sizes = self.placement.sizes[[self._first_atom(first), self._first_atom(second)]]
        stays, goes = (first, second) if sizes[0] >= sizes[1] else (second, first)
        sources, growth = list(self.sources), hypot(*sizes) / (sizes.max() or 1)
        sources[stays] = replace(sources[stays], mixer=sources[stays].mixer * (growth or 1))
        del sources[goes]
        return self.of(sources)

    def _first_atom(self, place: int) -> int:
        return sum(source.mixer.shape[1] for source in self.sources[:place])

    def _step(self, damping: float) -> tuple[Array, Array, float]:
        """The step, the parameters that an edge has held back, and the gain that it promises."""
        gradient, information = self.placement.gradient, self.placement.information
        step, is_held = np.zeros(len(gradient)), np.zeros(len(gradient), bool)
        # The others had counted on the whole step of a source that is held, so they get another.
        for _ in range(2):
            root = inverse_root(information[np.ix_(~is_held, ~is_held)], damping)
            step[~is_held] = root @ (root.T @ (gradient - information @ (step * is_held))[~is_held])
            for source, move in zip(self.sources, self.moves, strict=True):
                if source.freedom and not is_held[move].any():
                    allowed = source.confined(step[move], information[move, move])
                    is_held[move], step[move] = (allowed != step[move]).any(), allowed
            if not is_held.any():
                break
        return step, is_held, float(step @ (gradient - information @ step / 2))

    def _after(self, step: Array, is_held: Array) -> "SourceLayout":
        sources = []
        for source, move, turns in zip(self.sources, self.moves, self._turns, strict=True):
            amounts = step[move.stop : move.stop + len(turns)]
            amounts = np.expm1(amounts.clip(-3, 3)) if self.kind.has_sizes else amounts
            mixer = source.mixer + np.tensordot(amounts, turns, 1)
            sources.append(source.moved(step[move], mixer, bool(is_held[move].any())))
        return self.of(sources)
