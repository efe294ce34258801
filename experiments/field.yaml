# Add your own solver with: mmvbench run field --plugin my_solver.py --add mine
name: field
title: The field suite
about: >-
  Problems typical of arrays, MEG, communications, regression, spectra and series, each so hard
  that the best rival of auto fails in a good part of the trials.
  Every solver gets the same data, the same whitening and the same knowledge of k.
  Missing entries are zeros for a solver that needs one matrix for all signals. Options are tuned
  on other trials than those that are scored.
seed: 16180 # which played no part in developing the solvers or in setting the problems
trials: 60
timeout: 60
score: exact_support
figures: []

# Of equally good choices the first wins, so each grid starts at its quick end.
solvers:
  - auto
  - M-OMP
  - M-HTP
  - M-CGIHT
  - M-AP
  - BMStoGradMP
  - RA-ORMP
  - RAP-MUSIC
  - CovFit
  - &sbl {name: M-SBL, max_iter: 200, tol: 1e-4, tune: {noise_share: [1.6, 0.8, 0.3, 0.1]}}
  - &tsbl {name: T-MSBL, max_iter: 200, tol: 1e-4, tune: {noise_share: [1.2, 0.4, 0.05]}}
  - &focuss
    name: M-FOCUSS
    max_iter: 200
    tol: 1e-4
    threshold: 0.01
    tune: [{p: 0.4, lam: [6e-3, 3e-3, 1e-3]}, {p: 0.8, lam: [0.06, 0.03, 0.01, 3e-3]}]
  - {name: sklearn-MultiTaskLasso, tune: &penalties {penalty: [0.6, 0.4, 0.28, 0.2, 0.14, 0.07]}}
  - {name: skglm-MultiTaskLasso, tune: *penalties}
  - &abess {name: abess, tune: [{ridge: [0, 0.001]}, {exchanges: 20}]}
  - {name: spgl1, max_iter: 300, tune: {sigma: [0.7, 0.55, 0.4, 0.3, 0.2]}}
  - {name: MNE-irMxNE, tune: *penalties}

studies:
  - {name: white, title: White noise, problem: &noisy {m: 80, n: 400, L: 10, k: 20, snr_db: 4.5}}
  - {name: unequal, title: Unequal sensors, problem: {<<: *noisy, noise_law: unequal}}
  - {name: slow, title: Slow noise, problem: {<<: *noisy, noise_law: slow, snr_db: 0}}
  - name: neighbours
    title: Noise shared by neighbours
    problem: {<<: *noisy, noise_law: neighbours, snr_db: 4}
  - {name: heavy, title: Heavy tails, problem: {<<: *noisy, noise_law: heavy}}
  - {name: hum, title: Hum, problem: {<<: *noisy, noise_law: hum, snr_db: 3}}

  - name: faulty-sensors
    title: Faulty sensors
    problem: {m: 64, n: 256, L: 10, k: 20, snr_db: 8, fault: loud_sensors}
  - name: outliers
    title: Outliers
    problem: {m: 64, n: 256, L: 10, k: 10, snr_db: 20, fault: spikes, fault_share: 0.03}
  - name: missing
    title: Missing entries
    problem: {m: 64, n: 256, L: 10, k: 20, snr_db: 20, missing: 0.58}
  - name: regression
    title: Correlated regression
    problem: {kind: regression, m: 100, n: 300, L: 5, k: 10, column_correlation: 0.9, snr_db: 6}

  - name: unequal-no-k
    title: Unequal sensors, no k
    problem: {<<: *noisy, noise_law: unequal, snr_db: 6}
    estimate_k: true
    solvers: &without_k
      - auto
      - CovFit
      - <<: *sbl
        tune:
          - {noise_share: [1.6, 0.8], threshold: [0.05, 0.15]}
          - {noise_share: [0.4, 0.2, 0.05], threshold: [0.2, 0.27]}
      - {<<: *tsbl, tune: {noise_share: [0.4, 0.1], threshold: [0.22, 0.3]}}
      - name: M-FOCUSS
        max_iter: 200
        tol: 1e-4
        tune:
          - {p: 0, lam: 1e-3, threshold: [0.1, 0.25]}
          - {p: 0.4, lam: [3e-3, 1e-3], threshold: [0.15, 0.27]}
          - {p: 0.8, lam: [0.03, 0.01, 3e-3], threshold: [0.1, 0.25]}
      - name: sklearn-MultiTaskLasso
        tune: &thresholded {penalty: [0.4, 0.28, 0.14, 0.07], threshold: [0.08, 0.16, 0.3]}
      - {name: skglm-MultiTaskLasso, tune: *thresholded}
      - &abess_without_k {name: abess, tune: {ic_coef: [1, 0.5, 0.35]}}
      - {name: spgl1, max_iter: 300, tune: {sigma: [0.55, 0.35, 0.1], threshold: [0.08, 0.16, 0.3]}}
      - {name: MNE-irMxNE, tune: {penalty: [0.6, 0.4, 0.28, 0.2, 0.14, 0.1, 0.07]}}
  - name: one-signal
    title: One signal, no k
    problem: {m: 64, n: 256, L: 1, k: 18, snr_db: 20, amplitudes: sizeable}
    estimate_k: true
    solvers: *without_k
  - name: compressible
    title: Compressible, no k
    problem: {m: 64, n: 256, L: 8, k: 256, decay: 1, snr_db: 30}
    estimate_k: true
    score: rel_error
    success_below: 0.18
    solvers:
      - auto
      - CovFit
      - {<<: *sbl, threshold: 0, tune: {noise_share: [0.05, 0.02, 0.005]}}
      - {<<: *tsbl, threshold: 0, tune: {noise_share: [0.05, 0.01]}}
      - {<<: *focuss, threshold: 0, tune: {p: [0.8, 0.6], lam: [1e-3, 3e-4, 1e-4]}}
      - {name: sklearn-MultiTaskLasso, tune: &small {penalty: [0.02, 0.01, 0.005, 0.002]}}
      - {name: skglm-MultiTaskLasso, tune: *small}
      - *abess_without_k
      - {name: spgl1, tune: &exact {sigma: [0.06, 0.03, 0.01, 0]}}
      - {name: MNE-irMxNE, tune: *small}
  - name: correlated
    title: Correlated signals
    problem: {m: 25, n: 125, L: 4, k: 20, signal_correlation: 0.99}
    solvers:
      - auto
      - M-OMP
      - M-HTP
      - M-CGIHT
      - M-AP
      - BMStoGradMP
      - RA-ORMP
      - RAP-MUSIC
      - CovFit
      - {name: M-SBL, max_iter: 200, tune: {noise_share: [1e-9, null]}}
      - {name: T-MSBL, tune: {eta: [0, 2], noise_share: 1e-9}}
      - {<<: *focuss, tune: {p: [0.4, 0.8]}}
      - {name: sklearn-MultiTaskLasso, tune: *small}
      - {name: skglm-MultiTaskLasso, tune: *small}
      - *abess
      - {name: spgl1, tune: *exact}
      - {name: MNE-irMxNE, tune: *small}

  - &array
    name: array-close
    title: Array, close angles
    problem: {kind: line_array, angles: [0, 2, 30], L: 50, snr_db: -6.5}
    score: source_distance
    success_below: 1 # degree
    solvers:
      - auto
      - M-OMP
      - M-HTP
      - {name: M-CGIHT, max_iter: 200}
      - M-AP
      - BMStoGradMP
      - RA-ORMP
      - RAP-MUSIC
      - {name: root-MUSIC, tune: {forward_backward: [false, true]}}
      - CovFit
      - &sbl_peaks {<<: *sbl, peaks: true, tune: {noise_share: [1.6, 0.8, 0.2, null]}}
      - &tsbl_peaks {name: T-MSBL, max_iter: 200, tol: 1e-4, peaks: true}
      - &focuss_peaks {<<: *focuss, peaks: true}
  - <<: *array
    name: array-weak
    title: Array, -7 dB
    problem: {kind: line_array, angles: [0, 5, 30], L: 10, snr_db: -7}
  - <<: *array
    name: array-no-k
    title: Array, coherent, no k
    problem: {kind: line_array, angles: [0, 3], L: 20, snr_db: 0, coherent: true, grid_step: 0.5}
    estimate_k: true
    solvers:
      - auto
      - CovFit
      - {<<: *sbl, peaks: true, tune: {noise_share: [1.6, 0.8, 0.4, 0.1], threshold: [0.2, 0.4]}}
      - {<<: *tsbl, peaks: true, tune: {threshold: [0.25, 0.5]}}
      - {<<: *focuss, peaks: true, threshold: 0.3}
  - <<: *array
    name: nested-array
    title: Nested array
    problem:
      kind: line_array
      sensors: [0, 1, 2, 3, 7, 11]
      angles: [-52, -37, -22, -7, 7, 22, 37, 52]
      shift: 0
      jitter: 2
      L: 80
      snr_db: 15
    solvers: &on_any_array
      - auto
      - M-OMP
      - M-HTP
      - {name: M-CGIHT, max_iter: 200}
      - M-AP
      - BMStoGradMP
      - RA-ORMP
      - RAP-MUSIC
      - CovFit
      - *sbl_peaks
      - *tsbl_peaks
      - *focuss_peaks
  - <<: *array
    name: channel-paths
    title: Channel paths
    problem: {kind: channel, L: 4, k: 8, snr_db: -4}
    success_below: 1 # step of the grid
    solvers: *on_any_array

  - name: activity
    title: Activity, k above m
    problem: {kind: activity, m: 24, n: 200, L: 24, k: 30}

  - name: mixtures
    title: Spectra, inexact library
    problem: {kind: mixtures, m: 300, n: 100, L: 4, k: 6, width: 2}
  - name: harmonics
    title: Harmonics in red noise
    problem: {kind: harmonics, m: 300, n: 120, L: 2, k: 5, snr_db: 10}

  - name: meg
    title: MEG, fixed
    problem: &meg {kind: evoked, m: 64, grid_step: 14, L: 40, k: 4, snr_db: 0, noise_law: brain}
  - name: meg-no-k
    title: MEG, fixed, no k
    problem: {<<: *meg, snr_db: 2}
    estimate_k: true
    solvers: *without_k
  - name: meg-free
    title: MEG, free, off the grid
    problem: {<<: *meg, k: 3, snr_db: 5, orientation: free, off_grid: true}
    score: source_distance
    success_below: 15 # mm

  - name: operator
    title: Operator
    problem: {kind: operator, m: 4096, n: 16384, L: 8, k: 300, noise: 0.165}
    solvers:
      - auto
      - M-HTP
      - {name: M-CGIHT, max_iter: 100}
      - {name: spgl1, max_iter: 300, tune: {sigma: [0.8, 0.65, 0.5]}}
