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
  # The paper speaks of one data set and gives no spread, so each value may be from a single run.
  - &error {source: Table 1, topic: &errors The solvers reach the errors of Tables 1 and 2,
            says: BMStoGradMP reaches this error, solver: BMStoGradMP,
            value: 1.05e-15, factor: 10, single_run: true}
  - {<<: *error, says: BMStoIHT reaches this error, solver: BMStoIHT, value: 5.64e-7,
     headline: true,
     hindsight: &summed "The step of StoIHT. As printed, a batch's gradient is a mean, and with gamma = 1
       BMStoIHT does not converge. We take the sum, which behaves as the paper describes.",
     because: "The stated tolerance of 1e-5 ends the run long before that error. The reported value
       fits a lucky run that used all 100 iterations."}
  - {<<: *error, says: M-FOCUSS reaches this error, solver: M-FOCUSS, value: 3.80e-3,
     because: "The paper gives no parameters for M-FOCUSS. We use no regulariser."}
  - {<<: *error, says: M-OMP reaches this error, solver: M-OMP, value: 7.45e-16}
  - {<<: *error, says: M-SP reaches this error, solver: M-SP, value: 6.17e-16}
  - {<<: *error, says: M-CoSaMP reaches this error, solver: M-CoSaMP, value: 8.22e-16}
  - {<<: *error, says: M-HTP reaches this error, solver: M-HTP, value: 5.33e-16}
  - {source: Table 1, topic: *errors, says: BMStoGradMP is as accurate as the greedy baselines, headline: true,
     solver: BMStoGradMP, versus: [M-OMP, M-SP, M-CoSaMP, M-HTP], value: 1, factor: 10}
  - {source: Table 1, topic: &fastest "BMStoGradMP is the fastest, far ahead of the baselines",
     says: BMStoGradMP is the fastest, metric: seconds, solver: BMStoGradMP, headline: true,
     versus: [BMStoIHT, M-FOCUSS, M-OMP, M-SP, M-CoSaMP, M-HTP], expect: lower,
     because: &quick "The baselines are quick when given the same linear algebra. M-SP, M-CoSaMP and
       M-HTP solve this problem in one iteration. BMStoGradMP needs three, each with a fit on up to 3k
       rows; the last only shows that X has stopped moving, as the paper's rule demands. We do not have
       the paper's baseline code, so we cannot say where its time went."}
  # Seconds do not carry over between machines, so each time is a multiple of BMStoGradMP's.
  - &time {source: Table 1, topic: *fastest, says: M-OMP is this much slower, metric: seconds,
           solver: M-OMP, versus: BMStoGradMP, value: 21.4, factor: 3, because: *quick}
  - {<<: *time, says: M-SP is this much slower, solver: M-SP, value: 9.43}
  - {<<: *time, says: M-CoSaMP is this much slower, solver: M-CoSaMP, value: 9.48}
  - {<<: *time, says: M-HTP is this much slower, solver: M-HTP, value: 39.7}
  - {<<: *time, says: M-FOCUSS is this much slower, solver: M-FOCUSS, value: 8.26, because: ""}
  - {<<: *time, says: BMStoIHT is this much slower, solver: BMStoIHT, value: 8.0, because: "",
     hindsight: *summed}
  - {source: Section 7.1, topic: "Batches help, and StoGradMP does better than StoIHT",
     says: StoGradMP converges in fewer iterations than StoIHT, hindsight: *summed,
     metric: iterations, solver: BMStoGradMP, versus: BMStoIHT, expect: lower}
