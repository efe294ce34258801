# Table 1 of Qin et al.: the paper's solvers beside the baselines.
name: baselines
title: "Table 1: the paper's solvers and the baselines"
seed: 0
trials: 50
problem: {kind: gaussian, m: 100, n: 200, L: 40, k: 10, noise: 0}
solvers:
  # The summed gradient is our reading of the step: see step_size.yaml.
  - {name: BMStoIHT, batch_size: 20, gamma: 1, gradient: sum, stop: change, max_iter: 100, tol: 1e-5}
  - {name: BMStoGradMP, batch_size: 20, stop: change, max_iter: 100, tol: 1e-5}
  - {name: M-FOCUSS, p: 0.8, lam: 0, max_iter: 100, tol: 1e-5} # p and lam are not stated
  - {name: M-OMP, max_iter: 100, tol: 1e-5}
  - {name: M-SP, max_iter: 100, tol: 1e-5}
  - {name: M-CoSaMP, max_iter: 100, tol: 1e-5}
  - {name: M-HTP, max_iter: 100, tol: 1e-5}
  - {name: SBC, max_iter: 100, tol: 1e-5} # not in the paper's Table 1
figures:
  - {kind: comparison, name: table1}
  - {kind: curves, name: table1-curves, log_x: true}

claims:
  - &error {source: Table 1, says: BMStoIHT reaches this error, solver: BMStoIHT, value: 5.64e-7, factor: 10}
  - {<<: *error, says: BMStoGradMP reaches this error, solver: BMStoGradMP, value: 1.05e-15}
  - {<<: *error, says: M-FOCUSS reaches this error, solver: M-FOCUSS, value: 3.80e-3}
  - {<<: *error, says: M-OMP reaches this error, solver: M-OMP, value: 7.45e-16}
  - {<<: *error, says: M-SP reaches this error, solver: M-SP, value: 6.17e-16}
  - {<<: *error, says: M-CoSaMP reaches this error, solver: M-CoSaMP, value: 8.22e-16}
  - {<<: *error, says: M-HTP reaches this error, solver: M-HTP, value: 5.33e-16}
  # Seconds do not carry over between machines, so each time is a multiple of BMStoGradMP's.
  - &time {source: Table 1, says: BMStoIHT is this much slower, metric: seconds, solver: BMStoIHT,
           versus: BMStoGradMP, value: 8.0, factor: 3}
  - {<<: *time, says: M-FOCUSS is this much slower, solver: M-FOCUSS, value: 8.26}
  - {<<: *time, says: M-OMP is this much slower, solver: M-OMP, value: 21.4}
  - {<<: *time, says: M-SP is this much slower, solver: M-SP, value: 9.43}
  - {<<: *time, says: M-CoSaMP is this much slower, solver: M-CoSaMP, value: 9.48}
  - {<<: *time, says: M-HTP is this much slower, solver: M-HTP, value: 39.7}
  - {source: Table 1, says: BMStoGradMP is the fastest, metric: seconds, solver: BMStoGradMP,
     versus: [BMStoIHT, M-FOCUSS, M-OMP, M-SP, M-CoSaMP, M-HTP], expect: lower}
  - {source: Table 1, says: BMStoGradMP is as accurate as the greedy baselines, solver: BMStoGradMP,
     versus: [M-OMP, M-SP, M-CoSaMP, M-HTP], value: 1, factor: 10}
  - {source: Section 7.1, says: StoGradMP converges in fewer iterations than StoIHT,
     metric: iterations, solver: BMStoGradMP, versus: BMStoIHT, expect: lower}
