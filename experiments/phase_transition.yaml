# Beyond the paper: where each method stops recovering X. Success is an error below 1e-4.
name: phase_transition
title: Where each solver breaks down
seed: 0
trials: 30
problem: {kind: gaussian, n: 200, L: 10}
solvers: [BMStoGradMP, M-NIHT, M-HTP, M-OMP, SA-MUSIC, RA-ORMP, M-SBL, auto]

studies:
  - name: phase
    title: Recovery of 3 signals of length n = 200
    problem: {L: 3}
    sweep:
      m: [20, 40, 60, 80, 100, 120, 140]
      k_over_m: [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9]
    figures: [{kind: phase, name: phase, x: m, y: k_over_m}]

  - name: signals
    title: More signals allow more rows (m = 100, n = 200)
    problem: {m: 100}
    sweep: {L: [1, 5, 40], k: [10, 20, 30, 40, 50, 60, 70, 80, 90]}
    figures: [{kind: sweep, name: signals, x: k, y: success_rate}]

  - name: matrices
    title: Other matrices (m = 50, n = 100, L = 10)
    problem: {m: 50, n: 100}
    sweep: {kind: [bernoulli, fourier], k: &rows [5, 15, 25, 35, 45]}
    figures: [{kind: sweep, name: matrices, x: k, y: success_rate}]

  - name: coherent
    title: Correlated columns (m = 50, n = 100, L = 10)
    problem: {kind: correlated, m: 50, n: 100}
    sweep: {column_correlation: [0.7, 0.95], k: *rows}
    figures: [{kind: sweep, name: coherent, x: k, y: success_rate}]

  - name: dependent-signals
    title: Signals of low rank, or correlated (m = 50, n = 100, L = 10)
    problem: {m: 50, n: 100}
    sweep: {rank: [2, null], signal_correlation: [0, 0.99], k: *rows}
    figures: [{kind: sweep, name: dependent-signals, x: k, y: success_rate}]

  - name: snr
    title: Rows found in noise (m = 50, n = 100, L = 10, k = 20)
    problem: {m: 50, n: 100, k: 20}
    sweep: {snr_db: [0, 5, 10, 20, 30]}
    figures: [{kind: sweep, name: snr, x: snr_db, y: recall}]
