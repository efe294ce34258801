# Figures 1 and 4 of Qin et al.: error against running time as the sparsity k grows.
name: sparsity
title: "Sparsity: Figures 1 and 4"
seed: 0
trials: 50
problem: {kind: gaussian, m: 100, n: 200, L: 40, noise: 0}

studies:
  - name: figure1
    title: "Figure 1: StoIHT, concatenated and joint, by sparsity"
    sweep: {k: [10, 20], batch_size: [1, 10]}
    solvers:
      # The paper's formula has a factor 1/b, but its prose holds only for the summed gradient.
      # step_size.yaml compares the readings.
      - &iht {name: BCStoIHT, gamma: 1, gradient: sum, stop: change, max_iter: 1000, tol: 1e-6}
      - {<<: *iht, name: BMStoIHT}
    figures:
      - {name: figure1, lines: k, log_x: false}
    claims:
      - {source: Figure 1, says: Joint StoIHT is faster than concatenated,
         metric: seconds, solver: BMStoIHT, versus: BCStoIHT, expect: lower}
      - {source: Figure 1, says: "With batches, joint StoIHT is more accurate than concatenated",
         solver: BMStoIHT, versus: BCStoIHT, where: {batch_size: 10}, expect: lower}
      - {source: Figure 1, says: A larger k takes more iterations to reach the tolerance,
         metric: iterations, solver: BMStoIHT, between: {k: [10, 20]}, where: {batch_size: 10},
         expect: higher}
      - {source: Figure 1, says: Sparsity has little effect on the running time,
         metric: seconds, solver: BMStoIHT, between: {k: [10, 20]}, value: 1, factor: 1.25}

  - name: figure4
    title: "Figure 4: StoGradMP, concatenated and joint, by sparsity"
    sweep: {k: [70, 90], batch_size: [1, 10]}
    solvers: &gradmp
      - {name: BCStoGradMP, stop: change, max_iter: 30, tol: 1e-5}
      - {name: BMStoGradMP, stop: change, max_iter: 30, tol: 1e-5}
    figures:
      - {name: figure4, lines: k, log_x: true}
    claims:
      - {source: Figure 4, says: Joint StoGradMP is faster than concatenated,
         metric: seconds, solver: BMStoGradMP, versus: BCStoGradMP, expect: lower}
      - {source: Figure 4, says: Joint StoGradMP is more accurate than concatenated,
         solver: BMStoGradMP, versus: BCStoGradMP, expect: lower}
      - {source: Figure 4, says: The running time grows with k,
         metric: seconds, solver: BCStoGradMP, between: {k: [70, 90]}, expect: higher}

  # Not in the paper. Its k of 70 and 90 merge more than m = 100 rows, so the error stays large.
  - name: figure4-companion
    title: Figure 4 again, at sparsities that StoGradMP can recover
    sweep: {k: [20, 30], batch_size: [1, 10]}
    solvers: *gradmp
    figures:
      - {name: figure4-companion, lines: k, log_x: true}
