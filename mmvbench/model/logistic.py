"""Multinomial logistic loss: an objective that is neither least squares nor column-separable."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_softmax, softmax

from mmvbench.errors import InputError
from mmvbench.model.inputs import as_numbers, require_finite
from mmvbench.numerics.linalg import Array, energy


class MultinomialLogistic:
    """The `Objective` of multinomial logistic regression, to select features for all classes.

    Sample i, with the features a_i, contributes the term

        f_i(X) = -log softmax(a_i X)[label_i] + (ridge / 2) ||X||_F^2.

    X has a row for each feature and a column for each class, in the sorted order of the labels.
    There is no intercept. Pass the objective to `minimize`.

    Args:
        features: A real (m, n) array, with a row for each sample.
        labels: The m class labels, or an (m, L) array whose rows are class probabilities.
        ridge: The weight of the penalty, zero or above. It keeps the minimiser finite where the
            classes can be separated.

    Attributes:
        shape: The shape (n, L) of X, for L classes.
        components: The number m of samples.

    Raises:
        ValueError: If the features are not a finite real matrix, if the labels do not match
            them in number, if probabilities do not sum to 1, or if the ridge is negative.
    """

    def __init__(self, features: ArrayLike, labels: ArrayLike, ridge: float = 1e-4) -> None:
        self._features = as_numbers(features, "features")
        require_finite(self._features, "features")
        if self._features.ndim != 2 or np.iscomplexobj(self._features):
            raise InputError("features must be a real matrix with one row for each sample")
        if not ridge >= 0:
            raise InputError(f"ridge must be at least 0, not {ridge}")
        self._targets = _class_probabilities(np.asarray(labels), len(self._features))
        self._ridge = ridge
        self.components = len(self._features)
        self.shape = (self._features.shape[1], self._targets.shape[1])

    def value(self, X: Array) -> float:
        """Evaluate the objective.

        Args:
            X: The (n, L) coefficients.

        Returns:
            The mean of the f_i over all samples.
        """
        log_likelihood = np.vdot(self._targets, log_softmax(self._features @ X, axis=1))
        return float(-log_likelihood / self.components + self._ridge / 2 * energy(X))

    def gradient(self, X: Array, batch: slice) -> Array:
        """Compute the gradient of the mean of the f_i in one batch.

        Args:
            X: The (n, L) coefficients.
            batch: The slice of the samples.

        Returns:
            An (n, L) array.
        """
        features = self._features[batch]
        surplus = softmax(features @ X, axis=1) - self._targets[batch]
        return features.T @ surplus / len(features) + self._ridge * X


def _class_probabilities(labels: Array, samples: int) -> Array:
    if labels.ndim not in (1, 2) or len(labels) != samples:
        raise InputError(f"there are {samples} samples, but the labels have shape {labels.shape}")
    if labels.dtype.kind == "f":
        require_finite(labels, "labels")
    if labels.size == samples:
        return (labels.reshape(-1, 1) == np.unique(labels)).astype(float)
    if (labels < 0).any() or not np.allclose(labels.sum(axis=1), 1):
        raise InputError("each row of a label matrix must hold probabilities that sum to 1")
    return labels.astype(float)
