"""How well sources fit Y where they stand, and how that changes as they move.

Let B hold the sources' interpolated columns, and D the derivatives of those. Least squares projects
the signals out, which is the deterministic maximum likelihood of Stoica and Nehorai (1990). Sources
that take up more than two thirds of the m dimensions leave too small a residual for that. The
covariance I + B B^H is then fitted, which needs independent signals.

The standard errors come from the curvature of the likelihood. For least squares they are corrected
for weak signals, and for noise that the signals share.
"""

from abc import abstractmethod
from typing import ClassVar, NamedTuple, Self

import numpy as np

from mmvbench.evidence.null import NullDistribution
from mmvbench.evidence.projection import Projection
from mmvbench.evidence.thresholds import ROUNDING
from mmvbench.model.least_squares import LeastSquares
from mmvbench.numerics.linalg import (
    Array,
    Indices,
    adjoint,
    column_energies,
    energy,
    row_energies,
    whitener,
)


class Slopes(NamedTuple):
    """Column t of `D` is the derivative of the atom `atoms[t]` by the parameter `parameters[t]`."""

    D: Array
    atoms: Indices
    parameters: Indices
    is_position: Array
    """For each parameter. The others are sizes or orientations."""

    def summed(self, terms: Array) -> Array:
        """The real part of a vector or matrix over the columns of D, by parameter."""
        member = self.parameters[:, None] == np.arange(len(self.is_position))
        return terms.real @ member if terms.ndim == 1 else member.T @ terms.real @ member


class Placement:
    """The log-likelihood, its gradient, and Fisher's information, by the parameters."""

    has_sizes: ClassVar[bool]
    """Whether the columns of B must have the sizes of their signals, relative to the noise."""
    log_likelihood: float
    gradient: Array
    information: Array
    spent_dimensions: int = 0
    """The residual degrees of freedom of each signal that the parameters use up."""
    is_determined: bool
    """Whether the data have numbers to spare, beyond those parameters."""

    @abstractmethod
    def __init__(self, loss: LeastSquares, B: Array, slopes: Slopes) -> None: ...

    @property
    @abstractmethod
    def sizes(self) -> Array:
        """The norm of each atom's part of Y."""

    @abstractmethod
    def score(self, fewer: Self, width: int) -> float:
        """The score of the source of `width` atoms that the placement `fewer` lacks."""

    @abstractmethod
    def covariance(self) -> Array:
        """The covariance of the estimated parameters."""


class ResidualPlacement(Placement):
    has_sizes = False

    def __init__(self, loss: LeastSquares, B: Array, slopes: Slopes) -> None:
        fit = Projection(loss.blocks()[0], B, None)
        self._dual, self._X, self._R = fit.dual, fit.rows, fit.residual
        outside = slopes.D - fit.basis @ (adjoint(fit.basis) @ slopes.D)
        self._loss, self._B, self._slopes = loss, B, slopes
        self._overlaps = adjoint(outside) @ outside
        self._free = max(loss.dimensions - B.shape[1], 1)
        spent = len(slopes.is_position) / (2 * loss.degrees * loss.samples)
        self.spent_dimensions = round(spent)
        self.is_determined = loss.dimensions - B.shape[1] - spent >= min(spent, 2) + 1 / 2
        self.unexplained = unexplained = energy(self._R) + ROUNDING**2 * loss.y_energy
        self._noise = unexplained / (self._free * loss.samples)
        self._along = self._R @ adjoint(self._X)
        self.log_likelihood = -loss.degrees * self._free * loss.samples * np.log(unexplained)
        terms = np.vecdot(slopes.D.T, self._along.T[slopes.atoms])
        self.gradient = 2 * loss.degrees / self._noise * slopes.summed(terms)
        self.information = self._information(self._X @ adjoint(self._X))

    @property
    def sizes(self) -> Array:
        return np.sqrt(column_energies(self._B) * row_energies(self._X))

    def score(self, fewer: Self, width: int) -> float:
        share = np.array([1 - self.unexplained / fewer.unexplained])
        null = NullDistribution(self._R, self._free, self._loss)
        return float(null.score(share, width, is_chosen=True)[0])

    def _information(self, powers: Array) -> Array:
        """For signals with this Gram matrix."""
        terms = self._overlaps * powers[np.ix_(self._slopes.atoms, self._slopes.atoms)].T
        return 2 * self._loss.degrees / self._noise * self._slopes.summed(terms)

    def covariance(self) -> Array:
        """The sandwich estimate, which holds for weak signals and for noise that they share."""
        loss, root = self._loss, inverse_root(self.information)
        # Noise in the fitted signals inflates the information, so its share is taken out.
        false = self._information(self._noise * loss.samples * self._dual @ adjoint(self._dual))
        shares, axes = np.linalg.eigh(root.T @ false @ root)
        inverse = (root @ axes / (1 - shares).clip(0.1)) @ (root @ axes).T
        # Of noise that the signals share, only the part along a source's own signal counts.
        white = NullDistribution(self._R, self._free, loss).independent_signals / loss.samples
        own = self._information(adjoint(self._along) @ self._along / (self._free * self._noise))
        scatter = white * self.information + (1 - white) * own
        residuals = 2 * loss.degrees * self._free * loss.samples
        return inverse @ scatter @ inverse * (residuals / max(residuals - len(root), 1))


class CovariancePlacement(Placement):
    has_sizes = True

    def __init__(self, loss: LeastSquares, B: Array, slopes: Slopes) -> None:
        whiten, weight = whitener(B, 1), loss.degrees * loss.samples
        Y, U, V = whiten @ loss.Y, (whiten @ B)[:, slopes.atoms], whiten @ slopes.D
        noise, log_s = energy(Y) / loss.dimensions, -2 * np.log(whiten.diagonal().real).sum()
        self.log_likelihood = -weight * (log_s + loss.dimensions * np.log(noise))
        # Each column of D changes the whitened covariance by u v^H + v u^H.
        mixed = adjoint(U) @ V
        traces = 2 * slopes.summed(mixed.diagonal())
        seen = 2 * slopes.summed(np.vecdot(adjoint(U) @ Y, adjoint(V) @ Y)) / noise
        self.gradient = weight * (seen - traces)
        products = 2 * slopes.summed(mixed * mixed.T + (adjoint(U) @ U) * (adjoint(V) @ V).T)
        self.information = weight * (products - np.outer(traces, traces) / loss.dimensions)
        # The noise can be too weak to see. A unit prior keeps the sizes from running away then.
        self.information += np.diag(~slopes.is_position)
        self._B = B
        numbers = loss.degrees * loss.dimensions * min(loss.dimensions, loss.samples)
        self.is_determined = len(traces) + 1 < numbers

    @property
    def sizes(self) -> Array:
        return np.sqrt(column_energies(self._B))

    def score(self, fewer: Self, width: int) -> float:
        return self.log_likelihood - fewer.log_likelihood

    def covariance(self) -> Array:
        root = inverse_root(self.information)
        return root @ root.T


def inverse_root(information: Array, damping: float = 1e-12) -> Array:
    """W with W W^T the inverse, once the diagonal has grown by the share `damping`."""
    scales = information.diagonal().clip(1e-30) ** -0.5
    values, axes = np.linalg.eigh(information * scales * scales[:, None])
    return scales[:, None] * axes / np.sqrt(values.clip(0) + damping)
