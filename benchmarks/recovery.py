"""How often `auto` recovers hard problems. Usage: recovery.py [FIRST_SEED [LEAD_FIELD:variable]]"""

import sys
from collections.abc import Iterable

import numpy as np
from harness import Problem, gaussian, planted, report

import mmvbench

TRIALS = 100


def success_rate(problems: Iterable[Problem]) -> float:
    return float(np.mean([p.error(mmvbench.solve(p.A, p.Y, p.k).X) < 1e-4 for p in problems]))


def error_over_oracle(problem: Problem) -> float:
    """The oracle is least squares on the true support."""
    A, Y, X, k = problem
    oracle, support = np.zeros_like(X), X.any(axis=1)
    oracle[support] = np.linalg.lstsq(A[:, support], Y)[0]
    return problem.error(mmvbench.solve(A, Y, k).X) / problem.error(oracle)


def finds_support_without_k(problem: Problem) -> bool:
    found = mmvbench.solve(problem.A, problem.Y).support
    return np.array_equal(found, np.flatnonzero(problem.X.any(axis=1)))


def main(first_seed: str = "1000", lead_field: str | None = None) -> None:
    seeds = range(int(first_seed), int(first_seed) + TRIALS)

    def problems(L: int, k: int, noise: float = 0) -> Iterable[Problem]:
        return (gaussian(100, 200, L, k, seed, noise) for seed in seeds)

    print(f"auto, m = 100, n = 200, {TRIALS} trials")
    for L, k, target in (
        (40, 70, 0.95),
        (40, 90, 0.95),
        (40, 95, 0.95),
        (5, 60, 0.9),
        (5, 70, 0.9),
    ):
        report(f"L = {L}, k = {k}: success", success_rate(problems(L, k)), at_least=target)
    for k in (10, 40, 70):
        ratio = float(np.median([error_over_oracle(p) for p in problems(40, k, 0.08)]))
        report(f"noise 0.08, k = {k}: median error / oracle's", ratio, at_most=1.1)
    for k, noise in ((10, 0), (10, 0.04), (40, 0), (40, 0.04)):
        rate = float(np.mean([finds_support_without_k(p) for p in problems(40, k, noise)]))
        report(f"k = {k} not given, noise {noise}: exact support", rate, at_least=0.9)
    if lead_field:
        rate = success_rate(planted(10, seed, kind="planted", A=lead_field, L=20) for seed in seeds)
        report("lead field, L = 20, k = 10: success", rate, at_least=0.95)


if __name__ == "__main__":
    main(*sys.argv[1:])
