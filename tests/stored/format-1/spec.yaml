# This spec and its results were written by release 1.0.0. Later releases must open them unchanged.
format: 1
name: stored
trials: 2
problem: {kind: gaussian, m: 12, n: 16, L: 2, k: 2}
sweep: {batch_size: [4, 6]}
solvers: [M-OMP, {name: BMStoGradMP, label: paper, max_iter: 5}]
figures: [{kind: curves, lines: batch_size}]
claims: [{says: It is exact, solver: M-OMP, value: 1e-15, factor: 100}]
