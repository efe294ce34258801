# This spec and its results have format 4. Later releases must open them unchanged.
format: 4
name: stored
trials: 6
problem: {m: 20, n: 40, L: 3, k: 2}
solvers: [M-OMP, M-CoSaMP]
figures: [{kind: comparison, y: exact_support}]
readings:
  - {name: k = 4, problem: {k: 4}, about: Another sparsity., hindsight: true}
  - {name: k new rows, options: {new_rows: k}, trials: 2}
  - {name: without k, solvers: {M-OMP: {estimate_k: true}}, trials: 2}
claims:
  - {says: M-OMP takes twice the steps, metric: iterations, solver: M-OMP, versus: M-CoSaMP,
     reported: {M-OMP: 2, M-CoSaMP: 1}, factor: 1.2, remark: A remark., not_under: without k}
  - {says: M-OMP takes two steps, metric: iterations, solver: M-OMP, value: 2, factor: 1.2}
