"""The solvers against literal transcriptions of their sources, iterate by iterate."""

import numpy as np
import pytest
from helpers import error, planted
from scipy.linalg import orth

import mmvbench

M, N, K, STEPS = 30, 50, 3, 6


def approx(X, k):
    return np.argsort(-np.linalg.norm(X, axis=1))[:k]


def project(X, rows):
    kept = np.zeros_like(X)
    kept[rows] = X[rows]
    return kept


def argmin_on(A, Y, rows):
    B = np.zeros((A.shape[1], Y.shape[1]), Y.dtype)
    B[rows] = np.linalg.pinv(A[:, rows]) @ Y
    return B


def batch_gradients(A, Y, b, p, rng):
    """For each draw, the gradient of that batch's mean as a function of X, and 1 / (d p)."""
    while True:
        i = rng.choice(len(p), p=p)
        A_i, Y_i = A[i * b : (i + 1) * b], Y[i * b : (i + 1) * b]
        yield (lambda X, A=A_i, Y=Y_i: A.conj().T @ (A @ X - Y) / b), 1 / (len(p) * p[i])


def algorithm_7(A, Y, k, gamma, draws):
    X = np.zeros((A.shape[1], Y.shape[1]), Y.dtype)
    for gradient, weight in draws:
        B = X - gamma * weight * gradient(X)
        X = project(B, approx(B, k))
        yield X


def algorithm_8(A, Y, k, gamma, draws):
    X, Lambda = np.zeros((A.shape[1], Y.shape[1]), Y.dtype), np.empty(0, int)
    for gradient, _ in draws:
        B = argmin_on(A, Y, np.union1d(approx(gradient(X), 2 * k), Lambda))
        Lambda = approx(B, k)
        X = project(B, Lambda)
        yield X


@pytest.mark.parametrize("uniform", [True, False], ids=["uniform", "weighted"])
@pytest.mark.parametrize(
    ("base", "algorithm"), [("StoIHT", algorithm_7), ("StoGradMP", algorithm_8)]
)
@pytest.mark.parametrize(
    ("prefix", "b", "L"), [("", 1, 1), ("C", 1, 3), ("BC", 5, 3), ("M", 1, 3), ("BM", 5, 3)]
)
def test_stochastic_solver_follows_the_paper(prefix, b, L, base, algorithm, uniform, is_complex):
    # Noise keeps the gradient away from zero, where rounding would choose the rows.
    A, Y, _ = planted(M, N, L, K, is_complex=is_complex, noise=0.05)
    p = np.ones(M // b) if uniform else np.linspace(1, 3, M // b)
    p /= p.sum()
    rng = np.random.default_rng(7)
    parts = [(Y, rng)] if "M" in prefix else zip(np.hsplit(Y, L), rng.spawn(L), strict=True)
    runs = [algorithm(A, y, K, 0.8 * b, batch_gradients(A, y, b, p, r)) for y, r in parts]
    options = {"batch_size": b, "gamma": 0.8 * b, "gradient": "mean", "tol": 0, "seed": 7}
    options["probabilities"] = None if uniform else p
    for t in range(1, STEPS + 1):
        result = mmvbench.solve(A, Y, K, prefix + base, max_iter=t, **options)
        assert result.iterations == t
        assert error(result.X, np.hstack([next(run) for run in runs])) < 1e-11


@pytest.mark.parametrize("name", ["BMStoIHT", "BCStoIHT"])
def test_without_normalising_the_step_is_in_the_callers_units(name):
    A, Y, _ = planted(M, N, 1, K)
    A = A * np.linspace(2, 5, N)
    run = algorithm_7(A, Y, K, 0.5, batch_gradients(A, Y, M, [1.0], np.random.default_rng()))
    expected = [next(run) for _ in range(3)][-1]
    result = mmvbench.solve(A, Y, K, name, normalize=False, gamma=0.5, batch_size=M, max_iter=3)
    assert error(result.X, expected) < 1e-12


def test_summed_gradient_is_b_times_the_mean():
    A, Y, _ = planted(M, N, 3, K)
    summed, mean = (
        mmvbench.solve(A, Y, K, "BMStoIHT", batch_size=5, max_iter=4, gamma=gamma, gradient=kind).X
        for gamma, kind in ((1, "sum"), (5, "mean"))
    )
    assert error(summed, mean) < 1e-13


def test_gradient_is_unbiased_with_a_short_last_batch():
    A, Y, _ = planted(10, 6, 2, 2)
    p = [0.2, 0.3, 0.5]  # batches of 4, 4 and 2
    first_steps = {}
    for seed in range(40):
        options = {"batch_size": 4, "probabilities": p, "gamma": 1, "max_iter": 1, "seed": seed}
        batch = np.random.default_rng(seed).choice(3, p=p)
        first_steps[batch] = mmvbench.solve(A, Y, 6, "BMStoIHT", **options).X
    assert error(sum(p[i] * first_steps[i] for i in range(3)), A.T @ Y / 10) < 1e-13


def omp(A, Y, k):
    rows, X = [], np.zeros((A.shape[1], Y.shape[1]))
    while True:
        rows.append(approx(A.conj().T @ (Y - A @ X), 1)[0])
        X = argmin_on(A, Y, rows)
        yield X


def subspace_pursuit(A, Y, k):
    rows = approx(A.conj().T @ Y, k)
    while True:
        X = argmin_on(A, Y, rows)
        yield X
        merged = np.union1d(rows, approx(A.conj().T @ (Y - A @ X), k))
        rows = approx(argmin_on(A, Y, merged), k)


def cosamp(A, Y, k):
    return algorithm_8(A, Y, k, None, batch_gradients(A, Y, len(A), [1.0], np.random.default_rng()))


def exact_step(A, G):
    return (np.linalg.norm(G) / np.linalg.norm(A @ G)) ** 2


def htp(A, Y, k):
    X = np.zeros((A.shape[1], Y.shape[1]))
    while True:
        G = A.conj().T @ (Y - A @ X)
        X = argmin_on(A, Y, approx(X + (exact_step(A, X) if X.any() else 1) * G, k))
        yield X


def niht(A, Y, k):
    X, rows = np.zeros((A.shape[1], Y.shape[1])), approx(A.conj().T @ Y, k)
    while True:
        G = A.conj().T @ (Y - A @ X)
        mu = exact_step(A, project(G, rows))
        while True:
            new_rows = approx(X + mu * G, k)
            new = project(X + mu * G, new_rows)
            if set(new_rows) == set(rows) or mu <= 0.99 * exact_step(A, new - X):
                break
            mu /= 2
        X, rows = new, new_rows
        yield X


def cgiht(A, Y, k):
    X, rows = np.zeros((A.shape[1], Y.shape[1])), approx(A.conj().T @ Y, k)
    P, old_G, old_rows = 0, None, []
    while True:
        G = A.conj().T @ (Y - A @ X)
        slope = np.linalg.norm(G[rows]) ** 2
        P = G + (slope / np.linalg.norm(old_G[rows]) ** 2 * P if set(rows) == set(old_rows) else 0)
        proxy = X + slope / np.linalg.norm(A @ project(P, rows)) ** 2 * P
        old_G, old_rows, rows = G, rows, approx(proxy, k)
        X = project(proxy, rows)
        yield X


def focuss(A, Y, k):
    W = np.eye(A.shape[1])
    while True:
        X = W @ np.linalg.pinv(A @ W) @ Y
        yield X
        W = np.diag(np.linalg.norm(X, axis=1) ** (1 - 0.8 / 2))


def ra_ormp(A, Y, k):
    rows, R, projected = [], Y, A
    while True:
        scores = np.linalg.norm(projected.conj().T @ orth(R), axis=1)
        scores /= np.maximum(np.linalg.norm(projected, axis=0), 1e-6)
        rows.append(scores.argmax())
        X = argmin_on(A, Y, rows)
        yield X
        R, projected = Y - A @ X, A - A @ argmin_on(A, A, rows)


def sbl(A, Y, k):
    (m, n), L = A.shape, Y.shape[1]
    power = np.mean(np.abs(Y) ** 2)
    gamma, noise = np.full(n, power * m / n), power / 100
    while True:
        Gamma = np.diag(gamma)
        gain = Gamma @ A.conj().T @ np.linalg.inv(noise * np.eye(m) + A @ Gamma @ A.conj().T)
        mean, Sigma = gain @ Y, Gamma - gain @ A @ Gamma
        shares = np.diag(Sigma).real / gamma
        gamma = np.linalg.norm(mean, axis=1) ** 2 / L / (1 - shares)
        noise = np.linalg.norm(Y - A @ mean) ** 2 / L / (m - n + shares.sum())
        yield argmin_on(A, Y, np.argsort(-gamma)[:k])


@pytest.mark.parametrize(
    ("name", "algorithm"),
    {
        "M-OMP": omp,
        "M-SP": subspace_pursuit,
        "M-CoSaMP": cosamp,
        "M-HTP": htp,
        "M-NIHT": niht,
        "M-CGIHT": cgiht,
        "M-FOCUSS": focuss,
        "RA-ORMP": ra_ormp,
        "M-SBL": sbl,
    }.items(),
)
def test_baseline_follows_its_source(name, algorithm, is_complex):
    longest = 0
    for seed in range(6):
        A, Y, _ = planted(40, 120, 2, 12, seed, is_complex, noise=0.02)
        for t, expected in zip(range(1, STEPS + 1), algorithm(A, Y, 12), strict=False):
            result = mmvbench.solve(A, Y, 12, name, max_iter=t)
            if result.iterations < t:
                break
            assert error(result.X, expected) < 1e-7
            longest = max(longest, t)
    assert longest >= 3


def test_swap_search_follows_its_definition(is_complex):
    def left(rows):
        return np.linalg.norm(Y - A @ argmin_on(A, Y, sorted(rows)))

    swapped = 0
    for seed in range(4):
        A = planted(12, 24, 1, 1, seed, is_complex)[0] + 0.4
        A, Y, _ = planted(A=A, L=2, k=4, seed=seed, is_complex=is_complex, noise=0.05)
        rows = set()
        while len(rows) < 4:
            rows = min((rows | {j} for j in set(range(24)) - rows), key=left)
            while left(rows) > left(
                best := min((rows ^ {i, j} for i in rows for j in set(range(24)) - rows), key=left)
            ):
                rows, swapped = best, swapped + 1
        assert set(mmvbench.solve(A, Y, 4, "M-AP").support) == rows
    assert swapped
