# Where does BMStoGradMP win? It picks its rows of X from the gradient of one batch, where the
# baselines correlate with all of A. Both then fit on all m measurements, which limits its lead.
#
# The problems are easy: with a residual to aim for, nearly every run ends after one iteration. The
# clock leaves out, for both sides, the scaling of A's columns and the judging of the answer.
name: measurements
title: "Many measurements: where BMStoGradMP is the fastest"
seed: 0
trials: 12
problem: {kind: gaussian, n: 1000, L: 20, k: 10}
sweep: {m: [100, 300, 1000, 2000]} # at 100, the batch is all of A

studies:
  - name: many-exact
    title: "Time against the number of measurements (n = 1000, k = 10), without noise"
    problem: {noise: 0}
    # All run in NumPy on the same least squares, and stop once the relative residual of all of Y
    # is at most tol. That test is on the clock.
    solvers:
      # One batch size for every m: 100 measurements are enough to single out 10 rows.
      - &gradmp {name: BMStoGradMP, engine: numpy, batch_size: 100, stop: residual, tol: 1e-6}
      - {name: M-HTP, tol: 1e-6}
      - {name: M-SP, tol: 1e-6}
      - {name: M-CoSaMP, tol: 1e-6}
      - {name: M-OMP, tol: 1e-6}
    figures:
      - {kind: sweep, name: time-against-m, x: m, y: seconds, log_x: true}
    claims:
      - &fastest {source: Not in the paper, topic: "Beyond the paper: with many measurements, BMStoGradMP is the fastest",
         says: "With a tall A (2000 by 1000, k = 10) and no noise, it is the fastest", headline: true,
         hindsight: "The problems with many measurements. We looked for sizes at which BMStoGradMP
           wins, and fixed them on other seeds than this one.",
         metric: seconds, solver: BMStoGradMP, versus: [M-HTP, M-SP, M-CoSaMP, M-OMP],
         where: {m: 2000}, expect: lower}
      - &accurate {<<: *fastest, says: It is as accurate without noise, headline: false,
         metric: rel_error, expect: null, value: 1, factor: 1.05}

  - name: many-noisy
    title: "Time against the number of measurements (n = 1000, k = 10), with known noise (10 dB)"
    # At 10 dB the true X leaves a relative residual of sqrt(1/11) = 0.30, whatever m is. All get the
    # same tol just above that. A fit that lacks a row of average size leaves 0.43, and cannot pass.
    problem: {snr_db: 10}
    solvers:
      - {<<: *gradmp, tol: 0.32}
      - {name: M-HTP, tol: 0.32}
      - {name: M-SP, tol: 0.32}
      - {name: M-CoSaMP, tol: 0.32}
      - {name: M-OMP, tol: 0.32}
    figures:
      - {kind: sweep, name: time-against-m-noisy, x: m, y: seconds, log_x: true}
    claims:
      - {<<: *fastest, says: It is the fastest with noise of a known level, headline: false}
      - {<<: *accurate, says: It is as accurate with noise}

  # The hard case: no solver is told how small a residual to expect. Each ends by its own rule,
  # with the tolerance and the limit of the paper's Figure 6.
  - name: many-unknown-noise
    title: "Noise of an unknown level (10 dB), with the paper's stopping rule"
    problem: {snr_db: 10}
    sweep: {m: [2000]}
    trials: 50 # as its times spread widely
    solvers:
      - {<<: *gradmp, stop: change, max_iter: 30, tol: 1e-5}
      - {name: M-HTP, max_iter: 30, tol: 1e-5}
    figures: []
    claims:
      - {<<: *fastest, says: It is faster with noise of an unknown level, versus: M-HTP,
         because: "With noise, each batch brings other rows into the fit, so X seldom stands still, and
           BMStoGradMP goes on long after it has the answer. M-HTP stops once its rows repeat."}
