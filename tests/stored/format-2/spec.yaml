# This spec and its results were written by release 1.1.0. Later releases must open them unchanged.
format: 2
name: stored
about: Two solvers on a tiny problem.
trials: 2
problem: {kind: gaussian, m: 12, n: 16, L: 2, k: 2}
sweep: {batch_size: [4, 6]}
solvers: [M-AP, {name: BMStoGradMP, label: paper, max_iter: 5, max_seconds: 60}]
figures: [{kind: curves, lines: batch_size}]
claims:
  - {topic: It is exact, says: M-AP is exact, solver: M-AP, value: 1e-15, factor: 100, headline: true,
     because: Rounding., hindsight: the factor, single_run: true}
