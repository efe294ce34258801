"""Stochastic iterative hard thresholding: Algorithms 1, 3, 5 and 7 of Qin et al."""

from functools import cached_property
from math import sqrt

import numpy as np

from mmvbench.algorithms.batches import Batches
from mmvbench.algorithms.options import StochasticOptions
from mmvbench.model.loss import EVERYTHING, Loss
from mmvbench.numerics.iterate import Iterate, hard_threshold
from mmvbench.numerics.linalg import energy


class StoIHT:
    """X <- H_k(X - gamma / (d p_i) grad f_i(X)), where H_k keeps the k largest rows."""

    can_diverge = True

    def __init__(self, loss: Loss, k: int, batches: Batches, options: StochasticOptions) -> None:
        self.loss, self.k = loss, k
        self.rate = step_size(loss, k, batches, options)

    def step(self, x: Iterate, batch: slice, weight: float) -> Iterate:
        proxy = self.loss.gradient(x, batch)
        proxy *= -self.rate * weight
        x.add_to(proxy)
        return hard_threshold(proxy, self.k)

    def full_step(self, x: Iterate) -> Iterate:
        """A step on all the data, of a size that owes nothing to gamma: a tiny one never moves."""
        return self.step(x, EVERYTHING, self._full_rate / self.rate)

    @cached_property
    def _full_rate(self) -> float:
        return _variance_aware_step(self.loss, self.k, [(EVERYTHING, 1.0)])


def step_size(loss: Loss, k: int, batches: Batches, options: StochasticOptions) -> float:
    """The multiplier of a batch's summed gradient."""
    if options.gamma == "auto":
        return _variance_aware_step(loss, k, batches.weighted)
    if options.gradient == "sum":
        return options.gamma * loss.step_unit
    # The mean batch size m / d is b, and keeps the gradient unbiased if the last batch is short.
    return options.gamma * loss.step_unit * len(batches.weighted) / loss.m


def _variance_aware_step(loss: Loss, k: int, batches: list[tuple[slice, float]]) -> float:
    """The step c that minimises E ||E - c H_i E||^2 over the batch Hessians H_i.

    The error E is taken along the 2k strongest rows of the first gradient, where curvature is
    high. For Gaussian A with unit columns this is close to m / (b + 2k), and unlike that formula
    it also suits coherent matrices and other objectives.
    """
    origin = loss.zero()
    error = hard_threshold(loss.gradient(origin, EVERYTHING), 2 * k)
    if not error.rows.any():
        return 1.0
    error.rows *= -1e-4 * loss.x_unit / sqrt(energy(error.rows))
    progress = variance = 0.0
    for batch, weight in batches:
        if weight:
            response = (loss.gradient(error, batch) - loss.gradient(origin, batch))[error.support]
            progress += np.vdot(error.rows, response).real
            variance += weight * energy(response)
    return progress / variance if variance else 1.0
