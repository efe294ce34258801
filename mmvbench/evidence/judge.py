"""Judges a least-squares fit from the data alone: is anything left in the residual but noise?

The tests assume white Gaussian noise of unknown level. Under it, the share of the residual's
energy that one more atom would remove has a beta distribution, and the residual's largest
singular value follows the Tracy-Widom law.
"""

from math import sqrt

import numpy as np
from scipy import linalg
from scipy.special import betainccinv

from mmvbench.model.iterate import Iterate
from mmvbench.model.least_squares import LeastSquares
from mmvbench.model.linalg import Array, Indices, energy, pseudoinverse, row_energies

_FALSE_ALARM = 1e-4
# A rule on the change of X stops while the residual is still a few times the tolerance.
_SLACK = 50
_ROUNDING = 1e-11
_NEGLIGIBLE_SHARE = 1e-4
_CLEAR_GAP = 1e4


def exact_level(tol: float) -> float:
    """The relative residual up to which a fit counts as exact."""
    return max(min(_SLACK * tol, max(tol, 1e-3)), _ROUNDING)


def explains(loss: LeastSquares, x: Iterate, k: int, tol: float) -> bool:
    """Whether x accounts for Y with k rows: within the tolerance, or up to white noise."""
    if len(x.support) > k:
        x = x.pruned(k)
    if loss.misfit(x) <= exact_level(tol):
        return _fit_is_evidence(loss, x)
    # A wrong answer rarely misses more than a few rows, or a third of many.
    return _leaves_only_noise(loss, x, max(3, len(x.support) / 3), _NEGLIGIBLE_SHARE)


def is_conclusive(loss: LeastSquares, x: Iterate, tol: float) -> bool:
    """Whether a least-squares fit leaves no reason to look for a better support.

    This asks for more than `explains`: among coherent atoms, wrong rows too can fit very closely.
    """
    misfit = loss.misfit(x)
    if misfit <= _ROUNDING:
        return _fit_is_evidence(loss, x)
    close = misfit <= exact_level(tol) and _fit_is_evidence(loss, x)
    if close and removal_costs(loss, x).min() > _CLEAR_GAP * misfit**2 * loss.y_energy:
        return True
    return _leaves_only_noise(loss, x, missed=len(x.support), negligible_share=0)


def _fit_is_evidence(loss: LeastSquares, x: Iterate) -> bool:
    """m rows fit anything, so their fit is evidence only where there is no choice of rows."""
    return len(x.support) < loss.m or loss.n <= loss.m


def _leaves_only_noise(
    loss: LeastSquares, x: Iterate, missed: float, negligible_share: float
) -> bool:
    """`missed` is how many true rows a wrong answer might leave in the residual."""
    rows, misfit = len(x.support), loss.misfit(x)
    spare = loss.m - rows
    if not rows or spare < 2:
        return False
    best, R = loss.fit(x.support)
    if misfit > 2 * loss.misfit(best) or not looks_white(linalg.svdvals(R), spare, loss.L):
        return False
    noise, chance = energy(R), float(chance_share(loss, spare))
    if 1 - misfit**2 < min(rows * chance, 0.5):  # as many atoms take as much from pure noise
        return False
    if _gains(loss, x.support, R).max() > noise * chance:
        return False
    if missed * chance <= 1:
        return True
    # Here so many rows could be missing that each would hide below the level of chance.
    # Then the rows that were chosen must themselves stand clear of it.
    costs = removal_costs(loss, best)
    doubtful = costs < 2 * (noise + costs) * chance_share(loss, spare + 1)
    return bool(costs[doubtful].sum() <= negligible_share * loss.y_energy)


def looks_white(singular_values: Array, height: int, width: int) -> bool:
    """Whether these could be the singular values of a height x width matrix of white noise."""
    edge = sqrt(height) + sqrt(width)
    spread = edge * (1 / sqrt(height) + 1 / sqrt(width)) ** (1 / 3)
    variance = energy(singular_values) / (height * width)
    return bool(singular_values[0] ** 2 <= variance * (edge**2 + 4 * spread))


def chance_share(loss: LeastSquares, dimensions: int | Array) -> Array:
    """The most that the best of n atoms takes, by chance, from noise in so many dimensions."""
    shape = loss.L if loss.dtype.kind == "c" else loss.L / 2
    return betainccinv(shape, shape * (dimensions - 1), _FALSE_ALARM / loss.n)


def removal_costs(loss: LeastSquares, x: Iterate) -> Array:
    """For each row of the minimiser x, how much the residual's energy grows without it."""
    blocks = loss.blocks()
    costs = np.zeros(len(x.support))
    for block, rows in zip(blocks, np.hsplit(x.rows, len(blocks)), strict=True):
        variances = row_energies(pseudoinverse(block.atoms(x.support)))
        costs += row_energies(rows) / np.where(variances > 0, variances, np.inf)
    return costs


def _gains(loss: LeastSquares, support: Indices, R: Array) -> Array:
    """For each atom, how much the residual's energy falls if it joins the support."""
    blocks = loss.blocks()
    gains = np.zeros(loss.n)
    for block, residual in zip(blocks, np.hsplit(R, len(blocks)), strict=True):
        basis = np.linalg.qr(block.atoms(support))[0]
        outside = block.atom_energies - row_energies(block.correlate(basis))
        gains += row_energies(block.correlate(residual)) / np.where(
            outside > 1e-10, outside, np.inf
        )
    return gains
