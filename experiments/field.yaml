# Add your own solver with: mmvbench run field --plugin my_solver.py --add mine
name: field
title: The field suite
about: >-
  Problems as the fields have them. Every solver gets the same data, the same whitening and the
  same knowledge of k. Penalties are tuned on other trials than those that are scored.
seed: 31415 # which played no part in developing the suite or the solvers
trials: 60
timeout: 60
score: exact_support
figures: []

solvers:
  - auto
  - M-OMP
  - M-HTP
  - M-CGIHT
  - M-AP
  - BMStoGradMP
  - RA-ORMP
  - RAP-MUSIC
  - {name: root-MUSIC, tune: {forward_backward: [false, true]}}
  - CovFit
  - &sbl {name: M-SBL, max_iter: 200, tune: {peaks: [false, true]}}
  - name: T-MSBL
    max_iter: 200
    tune: [{eta: [2, 1e4]}, {peaks: true}]
  # Of equally good choices the first wins, so each grid starts at its quick end.
  - name: sklearn-MultiTaskLasso
    tune: &penalties
      - {penalty: [0.6, 0.4, 0.28, 0.2, 0.14, 0.1, 0.07]}
      - {penalty: 0.14, threshold: [0.08, 0.16, 0.3]} # which counts only without k
  - {name: skglm-MultiTaskLasso, tune: *penalties}
  - &abess {name: abess, tune: [{ic_coef: [1, 0.5, 0.35]}, {ridge: 0.001}, {exchanges: 20}]}
  - name: spgl1
    max_iter: 300
    tune: [{sigma: [0.7, 0.55, 0.4, 0.3, 0.2]}, {sigma: 0.35, threshold: [0.08, 0.16, 0.3]}]
  - {name: MNE-irMxNE, tune: {penalty: [0.6, 0.4, 0.28, 0.2, 0.14, 0.1, 0.07]}}

studies:
  - {name: white, title: White noise, problem: &noisy {m: 80, n: 400, L: 10, k: 20, snr_db: 10}}
  - {name: unequal, title: Unequal sensors, problem: {<<: *noisy, noise_law: unequal}}
  - {name: slow, title: Slow noise, problem: {<<: *noisy, noise_law: slow}}
  - {name: neighbours, title: Noise shared by neighbours, problem: {<<: *noisy, noise_law: neighbours}}
  - {name: heavy, title: Heavy tails, problem: {<<: *noisy, noise_law: heavy}}
  - {name: hum, title: Hum, problem: {<<: *noisy, noise_law: hum}}
  - name: unequal-no-k
    title: Unequal sensors, no k
    problem: {<<: *noisy, noise_law: unequal}
    estimate_k: true

  - name: compressible
    title: Compressible, no k
    problem: {m: 64, n: 256, L: 8, k: 256, decay: 1, snr_db: 30}
    estimate_k: true
    score: rel_error
    success_below: 0.25
    solvers: &with_little_noise
      - auto
      - M-OMP
      - M-HTP
      - M-CGIHT
      - M-AP
      - BMStoGradMP
      - RA-ORMP
      - RAP-MUSIC
      - CovFit
      - *sbl
      - {name: T-MSBL, tune: {eta: [0, 2], noise_share: [1e-9, null]}}
      - {name: sklearn-MultiTaskLasso, tune: &small {penalty: [0.02, 0.01, 0.005, 0.002]}}
      - {name: skglm-MultiTaskLasso, tune: *small}
      - *abess
      - {name: spgl1, tune: {sigma: [0.06, 0.03, 0.01, 0]}}
      - {name: MNE-irMxNE, tune: *small}
  - name: correlated
    title: Correlated signals
    problem: {m: 25, n: 125, L: 4, k: 16, signal_correlation: 0.99}
    solvers: *with_little_noise

  - &array
    name: array-close
    title: Array, close angles
    problem: {kind: line_array, angles: [0, 3, 30], L: 50, snr_db: 10}
    score: source_distance
    success_below: 1 # degree
  - <<: *array
    name: array-weak
    title: Array, -5 dB
    problem: {kind: line_array, angles: [0, 5, 30], L: 10, snr_db: -5}
  - <<: *array
    name: array-no-k
    title: Array, coherent, no k
    problem: {kind: line_array, angles: [0, 4], L: 50, snr_db: 10, coherent: true, grid_step: 0.25}
    estimate_k: true

  - name: activity
    title: Activity, k above m
    problem: {kind: activity, m: 40, n: 400, L: 100, k: 50}

  - name: meg
    title: MEG, fixed
    problem: &meg {kind: evoked, m: 64, grid_step: 14, L: 40, k: 4, snr_db: 0, noise_law: brain}
  - {name: meg-no-k, title: "MEG, fixed, no k", problem: *meg, estimate_k: true}
  - name: meg-free
    title: MEG, free, off the grid
    problem: {<<: *meg, k: 3, snr_db: 10, orientation: free, off_grid: true}
    score: source_distance
    success_below: 15 # mm

  - name: operator
    title: Operator
    problem: {kind: operator, m: 4096, n: 16384, L: 8, k: 300}
    score: rel_error
    solvers: *with_little_noise
