# Table 1 of Qin et al.: the paper's solvers beside the baselines.
name: baselines
title: "Table 1: the paper's solvers and the baselines"
seed: 0
trials: 50
problem: {kind: gaussian, m: 100, n: 200, L: 40, k: 10, noise: 0}
solvers:
  - {name: BMStoIHT, batch_size: 20, gamma: 1, gradient: sum, stop: change, max_iter: 100, tol: 1e-5}
  - {name: BMStoGradMP, batch_size: 20, stop: change, max_iter: 100, tol: 1e-5}
  - {name: M-FOCUSS, p: 0.8, lam: 0, max_iter: 100, tol: 1e-5} # p and lam are not stated
  - {name: M-OMP, max_iter: 100, tol: 1e-5}
  - {name: M-SP, max_iter: 100, tol: 1e-5}
  - {name: M-CoSaMP, max_iter: 100, tol: 1e-5}
  - {name: M-HTP, max_iter: 100, tol: 1e-5}
  - {name: SBC, max_iter: 100, tol: 1e-5} # not in the paper's Table 1

readings:
  - {name: twice the step, solvers: {BMStoIHT: {gamma: 2}}, hindsight: true,
     about: "StoIHT steps by twice a batch's summed gradient, as in Zhou, Chen and Ying (2019).
       The first reading takes it once."}
  - {name: the step as printed, options: {gradient: mean}, hindsight: true,
     about: "The paper's formula has a batch's mean gradient, with which gamma = 1 does not converge.
       Its prose describes convergence, so the first reading takes the sum."}
  - {name: all iterations are timed, options: {all_iterations: true}, trials: 9, hindsight: true,
     about: "The paper times \"a specified number of iterations\". It also says that each algorithm
       is stopped at the tolerance, which is the first reading."}
  - {name: BMStoIHT never stops early, solvers: {BMStoIHT: {all_iterations: true}}, hindsight: true,
     about: "In Table 1, it goes on past the stated tolerance, to the limit of 100 iterations."}
  - {name: least squares by pinv, options: {least_squares: pinv}, hindsight: true,
     about: "StoGradMP fits by the pseudo-inverse, which the paper names. That is slow, so Figure 5
       has it only at L = 20 and b = 10."}
  - {name: all stop at a small residual, options: {stop: residual}, hindsight: true,
     about: "The paper's solvers get the baselines' rule. In the first reading they stop once X stands still,
       which takes one more iteration."}
  - name: baselines never stop early
    about: "The baselines run 100 iterations, or M-OMP as many as it can, while the paper's solvers stop
      at the tolerance. In the first reading, the baselines stop at a small residual."
    hindsight: true
    trials: 9
    solvers:
      M-FOCUSS: &on {all_iterations: true}
      M-OMP: {<<: *on, estimate_k: true}
      M-SP: *on
      M-CoSaMP: *on
      M-HTP: *on
  - {name: M-FOCUSS is regularised, options: {lam: 1e-3}, hindsight: true,
     about: "The paper gives no parameters for M-FOCUSS. This has lam = 1e-3, and the first reading none."}
  - {name: M-CoSaMP adds k rows, options: {new_rows: k}, hindsight: true,
     about: "In each step, as in the cited Blanchard et al. The first reading adds 2k, as CoSaMP does."}

figures:
  - {kind: comparison, name: table1}
  - {kind: curves, name: table1-curves, log_x: true}

claims:
  # The paper speaks of one data set and gives no spread, so each value may be from a single run.
  - &error {source: Table 1, topic: &errors The solvers reach the errors of Tables 1 and 2,
            says: BMStoGradMP reaches this error, solver: BMStoGradMP,
            value: 1.05e-15, factor: 10, single_run: true}
  - {<<: *error, says: BMStoIHT reaches this error, solver: BMStoIHT, value: 5.64e-7,
     not_under: all iterations are timed, # the next reading has the same runs, and more of them
     because: "The stated tolerance of 1e-5 ends the run before that error. The reported value
       fits a run that used all 100 iterations."}
  - {<<: *error, says: M-FOCUSS reaches this error, solver: M-FOCUSS, value: 3.80e-3, factor: 1.5,
     hindsight: "The tolerance. A reported error above 1e-3 must be met within a factor of 1.5, and a smaller one within 10.",
     because: "Without a regulariser, M-FOCUSS is far more accurate than the paper reports."}
  - {<<: *error, says: M-OMP reaches this error, solver: M-OMP, value: 7.45e-16}
  - {<<: *error, says: M-SP reaches this error, solver: M-SP, value: 6.17e-16}
  - {<<: *error, says: M-CoSaMP reaches this error, solver: M-CoSaMP, value: 8.22e-16}
  - {<<: *error, says: M-HTP reaches this error, solver: M-HTP, value: 5.33e-16}
  - {source: Table 1, topic: *errors, says: BMStoGradMP is as accurate as the greedy baselines,
     solver: BMStoGradMP, versus: [M-OMP, M-SP, M-CoSaMP, M-HTP], value: 1, factor: 10}
  - &fastest {source: Table 1, topic: "In Table 1, BMStoGradMP is the fastest",
     says: BMStoGradMP is the fastest, metric: seconds, solver: BMStoGradMP, headline: true,
     versus: [BMStoIHT, M-FOCUSS, M-OMP, M-SP, M-CoSaMP, M-HTP], expect: lower,
     remark: The table has it 8 to 40 times faster.,
     because: "M-SP, M-CoSaMP and M-HTP solve this problem in one iteration. BMStoGradMP needs three,
       each with a fit on up to 3k rows; the last only shows that X has stopped moving, as the paper's
       rule demands. We do not have the paper's code for the baselines, so we cannot say when they stopped."}
  # Seconds do not carry over between machines, so only their ratios to BMStoGradMP's are judged.
  - {<<: *fastest, says: It leads by the table's ratios of times, headline: false, remark: "", expect: null, factor: 3,
     reported: {BMStoGradMP: 0.0023, BMStoIHT: 0.0184, M-FOCUSS: 0.0190, M-OMP: 0.0492, M-SP: 0.0217,
                M-CoSaMP: 0.0218, M-HTP: 0.0912}}
  - {source: Section 7.1, topic: "StoGradMP does better than StoIHT, and batches speed it up",
     says: StoGradMP converges in fewer iterations than StoIHT,
     metric: iterations, solver: BMStoGradMP, versus: BMStoIHT, expect: lower,
     not_under: [all iterations are timed, BMStoIHT never stops early]}
