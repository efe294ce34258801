# Run with: mmvbench run my_experiment.yaml --plugin my_solver.py
name: my-experiment
title: MySolver beside strong baselines
seed: 0
trials: 20
problem: {kind: gaussian, m: 100, n: 200, L: 10, noise: 0}
sweep: {k: [10, 25, 40, 55, 70]} # problem fields, or options of the solvers
solvers:
  - {name: MySolver, step: 1.0, max_iter: 100}
  - M-OMP
  - M-HTP
  - RA-ORMP
figures:
  - {kind: sweep, name: success, x: k, y: success_rate}
  - {kind: sweep, name: time, x: k, y: seconds}
  - {kind: curves, name: convergence, where: {k: 25}}
