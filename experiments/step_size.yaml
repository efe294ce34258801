# Readings of BMStoIHT's step, on the problem of Table 1. Each multiplies A_b^T (A_b X - Y_b) by c.
# baselines.yaml judges the table's error under them.
name: step_size
title: Readings of BMStoIHT's step size, on the problem of Table 1
seed: 0
trials: 20
problem: {kind: gaussian, m: 100, n: 200, L: 40, k: 10, noise: 0}
solvers:
  - &iht {name: BMStoIHT, label: "as printed (c = 1/b)", gamma: 1, gradient: mean,
          batch_size: 20, stop: change, max_iter: 100, tol: 1e-5}
  - {<<: *iht, label: "summed gradient (c = 1)", gradient: sum}
  - {<<: *iht, label: "summed, all 100 iterations", gradient: sum, tol: 0}
  - {<<: *iht, label: "twice the step (c = 2)", gradient: sum, gamma: 2}
  - {<<: *iht, label: "unbiased (c = m/b)", gamma: 100}
  - {<<: *iht, label: "gamma: auto", gamma: auto}
figures:
  - {name: step_size, x: iteration, title: "BMStoIHT on the problem of Table 1, with c times a batch's summed gradient"}
