"""K-SVD dictionary learning (Aharon, Elad and Bruckstein 2006)."""

import numpy as np

from mmvbench.algorithms.omp import omp
from mmvbench.algorithms.options import Options
from mmvbench.model.inputs import least_squares_loss
from mmvbench.numerics.linalg import Array
from mmvbench.solvers.deterministic import run_steps


def joint_code(D: Array, signals: Array, k: int) -> Array:
    """Coefficients with k nonzero rows, by M-OMP. For one signal that is OMP."""
    if not signals.any():
        return np.zeros((D.shape[1], signals.shape[1]))
    loss = least_squares_loss(D, signals, normalize=True)
    run = run_steps(omp, loss, k, Options(max_iter=k))
    return loss.unscaled(run.x).dense(loss.n)


def ksvd(signals: Array, atoms: int, sparsity: int, iterations: int) -> tuple[Array, Array]:
    """A dictionary D with unit columns and sparse codes C such that D C is close to `signals`.

    It starts from evenly spaced signals, so it needs no seed.
    """
    # Atoms never leave the span of the signals, so work in coordinates of that span.
    basis, signals = np.linalg.qr(signals)
    D = signals[:, np.linspace(0, signals.shape[1] - 1, atoms).round().astype(int)]
    norms = np.linalg.norm(D, axis=0)
    D /= np.where(norms > 0, norms, 1)
    for _ in range(iterations):
        codes = np.hstack([joint_code(D, signal[:, None], sparsity) for signal in signals.T])
        R = signals - D @ codes
        for j in range(atoms):
            users = codes[j].nonzero()[0]
            if not len(users):  # give an unused atom to the signal with the largest residual
                users = np.linalg.norm(R, axis=0).argmax(keepdims=True)
            without = R[:, users] + np.outer(D[:, j], codes[j, users])
            U, s, Vh = np.linalg.svd(without, full_matrices=False)
            sign = np.copysign(1, Vh[0].sum())  # LAPACK builds differ in the sign they choose
            D[:, j], codes[j, users] = sign * U[:, 0], sign * s[0] * Vh[0]
            R[:, users] = without - np.outer(D[:, j], codes[j, users])
    return basis @ D, codes
