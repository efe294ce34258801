"""How well sources fit Y where they stand, and how that changes as they move.

Least squares projects the signals out, which is the deterministic maximum likelihood of Stoica and
Nehorai (1990). Sources that take up more than two thirds of the m dimensions leave too small a
residual for that. The covariance of Y is then fitted, which needs independent signals.

The standard errors come from the curvature of the likelihood. For least squares they are corrected
for weak signals, and for noise that the signals share.

The equations of this file use these symbols:

    B      (m, K): the sources' interpolated columns, or atoms
    B_p    (m, K): the derivative of B by the real parameter p, of which there are P
    N      the number of signals that Y stands for, `loss.samples`
    d      the number of dimensions that the data vary in, `loss.dimensions`
    c      1 for complex data and 1/2 for real, `loss.degrees`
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

_LEAST_SPARE_DIMENSIONS = 0.5
"""The dimensions of each signal that any fit must leave to spare. Found by trial."""
_MOST_MATCHED_DIMENSIONS = 2
"""Beyond those, it must leave as many as its parameters use, up to so many. Found by trial."""
_LEAST_TRUE_SHARE = 0.1
"""In any direction, this share of the information is taken as not due to noise. Found by trial."""
_LEAST_DAMPING = 1e-12
"""It keeps the inverse finite where the data say nothing about a combination of the parameters."""
_NO_INFORMATION = 1e-30
"""A floor on the information about one parameter, where it is a divisor."""


class AtomDerivatives(NamedTuple):
    """The B_p, without their columns that are zero: a parameter moves only its own source."""

    D: Array
    """(m, T): column t is the derivative of atom `atom_indices[t]` by `parameter_indices[t]`."""
    atom_indices: Indices
    parameter_indices: Indices
    is_position: Array
    """(P,): which parameters are coordinates. The others are sizes or orientations."""

    @property
    def parameter_count(self) -> int:
        return len(self.is_position)

    def sum_by_parameter(self, terms: Array) -> Array:
        """Add up the real parts of (T,) or (T, T) terms, which gives (P,) or (P, P) sums."""
        belongs = self.parameter_indices[:, None] == np.arange(self.parameter_count)
        if terms.ndim == 1:
            return terms.real @ belongs
        return belongs.T @ terms.real @ belongs


class PositionLikelihood:
    """The log-likelihood of some sources, up to a constant, and its shape in their parameters."""

    size_matters: ClassVar[bool]
    """Whether the columns of B must have the sizes of their signals, relative to the noise."""
    log_likelihood: float
    gradient: Array
    """(P,): the derivatives of the log-likelihood."""
    information: Array
    """(P, P): Fisher's information, which stands for the negative Hessian."""
    spent_dimensions: int = 0
    """The residual degrees of freedom of each signal that the parameters use up."""
    is_determined: bool
    """Whether the data have numbers to spare, beyond those parameters."""

    @abstractmethod
    def __init__(self, loss: LeastSquares, B: Array, derivatives: AtomDerivatives) -> None: ...

    @property
    @abstractmethod
    def sizes(self) -> Array:
        """(K,): the norm of each atom's part of Y, up to a common factor."""

    @abstractmethod
    def score_over(self, fewer: Self, width: int) -> float:
        """The score of the source of `width` atoms that the likelihood `fewer` lacks."""

    @abstractmethod
    def covariance(self) -> Array:
        """(P, P): the covariance of the estimated parameters."""


class ResidualLikelihood(PositionLikelihood):
    """Y = B X + white noise, with X and the noise's variance s^2 fitted for each B.

    Let X = B^+ Y, and let Q = I - B B^+ project on the f = d - K dimensions that B leaves free.
    The residual is R = Q Y, and s^2 = ||R||^2 / (f N). Then

        log-likelihood  = -c f N log ||R||^2,
        gradient_p      = (2 c / s^2) Re tr(B_p^H R X^H),
        information     = F(X X^H),   where F(G)_pq = (2 c / s^2) Re tr(B_p^H Q B_q G).
    """

    size_matters = False

    def __init__(self, loss: LeastSquares, B: Array, derivatives: AtomDerivatives) -> None:
        self._loss = loss
        self._B = B
        self._derivatives = derivatives
        self._fit = Projection(loss.blocks()[0], B, None)
        X, R, basis = self._fit.rows, self._fit.residual, self._fit.basis

        left_by_atoms = loss.dimensions - B.shape[1]
        spent = derivatives.parameter_count / (2 * loss.degrees * loss.samples)
        needed = min(spent, _MOST_MATCHED_DIMENSIONS) + _LEAST_SPARE_DIMENSIONS
        self.spent_dimensions = round(spent)
        self.is_determined = left_by_atoms - spent >= needed

        self._free_dimensions = max(left_by_atoms, 1)
        # Rounding error is added, so that an exact fit has a finite likelihood.
        self.unexplained = energy(R) + ROUNDING**2 * loss.y_energy
        self._noise_variance = self.unexplained / (self._free_dimensions * loss.samples)
        weight = loss.degrees * self._free_dimensions * loss.samples
        self.log_likelihood = -weight * np.log(self.unexplained)

        self._RXh = R @ adjoint(X)
        terms = np.vecdot(derivatives.D.T, self._RXh.T[derivatives.atom_indices])
        self._precision = 2 * loss.degrees / self._noise_variance
        self.gradient = self._precision * derivatives.sum_by_parameter(terms)

        QD = derivatives.D - basis @ (adjoint(basis) @ derivatives.D)
        self._DhQD = adjoint(QD) @ QD
        self.information = self._information_for(X @ adjoint(X))

    @property
    def sizes(self) -> Array:
        return np.sqrt(column_energies(self._B) * row_energies(self._fit.rows))

    def score_over(self, fewer: Self, width: int) -> float:
        share = np.array([1 - self.unexplained / fewer.unexplained])
        return float(self._null_distribution().score(share, width, is_chosen=True)[0])

    def covariance(self) -> Array:
        """The sandwich estimate, which holds for weak signals and for noise that they share.

        It is H^-1 S H^-1 r / (r - P). H is the curvature of the log-likelihood, S is the covariance
        of its gradient, and r = 2 c f N counts the real numbers in the residual.
        """
        inverse = self._inverse_curvature()
        numbers = 2 * self._loss.degrees * self._free_dimensions * self._loss.samples
        spare_numbers = max(numbers - self._derivatives.parameter_count, 1)
        return inverse @ self._gradient_covariance() @ inverse * (numbers / spare_numbers)

    def _inverse_curvature(self) -> Array:
        """H^-1, where H = F(X X^H) - F(N s^2 (B^H B)^-1).

        The second term is what the noise in the fitted X adds to the information, on average.
        """
        dual = self._fit.dual  # dual dual^H is the inverse of B^H B
        noise_gram = self._noise_variance * self._loss.samples * dual @ adjoint(dual)
        root = inverse_root(self.information)
        # Along these axes, the first term is 1 and the second is `noise_shares`.
        noise_shares, rotation = np.linalg.eigh(root.T @ self._information_for(noise_gram) @ root)
        axes = root @ rotation
        return (axes / (1 - noise_shares).clip(_LEAST_TRUE_SHARE)) @ axes.T

    def _gradient_covariance(self) -> Array:
        """S = w F(X X^H) + (1 - w) F(X R^H R X^H / (f s^2)).

        The first term holds if the signals' noises are independent, and w is the effective share of
        signals for which they are. Of noise that they share, only the part along a source's own
        signal counts, and the second term measures that in the residual.
        """
        independent_share = self._null_distribution().independent_signals / self._loss.samples
        gram = adjoint(self._RXh) @ self._RXh / (self._free_dimensions * self._noise_variance)
        measured = self._information_for(gram)
        return independent_share * self.information + (1 - independent_share) * measured

    def _information_for(self, gram: Array) -> Array:
        """F(G), for signals with the (K, K) Gram matrix G."""
        atoms = self._derivatives.atom_indices
        terms = self._DhQD * gram[np.ix_(atoms, atoms)].T
        return self._precision * self._derivatives.sum_by_parameter(terms)

    def _null_distribution(self) -> NullDistribution:
        return NullDistribution(self._fit.residual, self._free_dimensions, self._loss)


class CovarianceLikelihood(PositionLikelihood):
    """The signals of Y are Gaussian, with a covariance proportional to C = I + B B^H.

    The factor is fitted for each B. Let W whiten, so that W^H W = C^-1, and let e = ||W Y||^2 / d.
    The parameter p changes the whitened covariance by E_p = W (B B_p^H + B_p B^H) W^H. Then

        log-likelihood  = -c N (log det C + d log e),
        gradient_p      =  c N (tr(Y^H W^H E_p W Y) / e - tr E_p),
        information_pq  =  c N (tr(E_p E_q) - tr E_p tr E_q / d).

    The noise can be too weak to see, and the sizes would then run away together. So the information
    on the logarithm of each size is raised by 1, as by a prior of unit variance.
    """

    size_matters = True

    def __init__(self, loss: LeastSquares, B: Array, derivatives: AtomDerivatives) -> None:
        self._B = B
        weight = loss.degrees * loss.samples
        W = whitener(B, 1)
        WY = W @ loss.Y
        mean_energy = energy(WY) / loss.dimensions
        log_determinant = -2 * np.log(W.diagonal().real).sum()
        self.log_likelihood = -weight * (log_determinant + loss.dimensions * np.log(mean_energy))

        # E_p is the sum of u v^H + v u^H over the columns of U and V that belong to p.
        U = (W @ B)[:, derivatives.atom_indices]
        V = W @ derivatives.D
        UhV = adjoint(U) @ V
        traces = 2 * derivatives.sum_by_parameter(UhV.diagonal())
        data_terms = np.vecdot(adjoint(U) @ WY, adjoint(V) @ WY)
        data_traces = 2 * derivatives.sum_by_parameter(data_terms) / mean_energy
        self.gradient = weight * (data_traces - traces)

        product_terms = UhV * UhV.T + (adjoint(U) @ U) * (adjoint(V) @ V).T
        product_traces = 2 * derivatives.sum_by_parameter(product_terms)
        self.information = weight * (product_traces - np.outer(traces, traces) / loss.dimensions)
        self.information += np.diag(np.where(derivatives.is_position, 0.0, 1.0))

        # The sample covariance holds about so many real numbers, and its factor uses up one.
        numbers = loss.degrees * loss.dimensions * min(loss.dimensions, loss.samples)
        self.is_determined = derivatives.parameter_count + 1 < numbers

    @property
    def sizes(self) -> Array:
        return np.sqrt(column_energies(self._B))

    def score_over(self, fewer: Self, width: int) -> float:
        return self.log_likelihood - fewer.log_likelihood

    def covariance(self) -> Array:
        root = inverse_root(self.information)
        return root @ root.T


def inverse_root(information: Array, damping: float = _LEAST_DAMPING) -> Array:
    """The matrix Z with Z Z^T = (F + damping diag(F))^-1, for the information F.

    F is scaled to a unit diagonal first, since its parameters may have very different units.
    """
    scales = information.diagonal().clip(_NO_INFORMATION) ** -0.5
    eigenvalues, axes = np.linalg.eigh(information * scales * scales[:, None])
    return scales[:, None] * axes / np.sqrt(eigenvalues.clip(0) + damping)
