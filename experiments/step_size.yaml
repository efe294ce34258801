# Readings of BMStoIHT's step, on the problem of Table 1. Each multiplies A_b^T (A_b X - Y_b) by c.
name: step_size
title: Readings of BMStoIHT's step size, on the problem of Table 1
seed: 0
trials: 50
problem: {kind: gaussian, m: 100, n: 200, L: 40, k: 10, noise: 0}
solvers:
  - &iht {name: BMStoIHT, label: "as written (c = 1/b)", gamma: 1, gradient: mean,
          batch_size: 20, stop: change, max_iter: 100, tol: 1e-5}
  - {<<: *iht, label: "summed gradient (c = 1)", gradient: sum}
  - {<<: *iht, label: "summed, all 100 iterations", gradient: sum, tol: 0}
  - {<<: *iht, label: "unbiased (c = m/b)", gamma: 100}
  - {<<: *iht, label: "gamma: auto", gamma: auto}
figures:
  - {name: step_size, x: iteration}
claims:
  - &error {source: Table 1, topic: The solvers reach the errors of Tables 1 and 2,
     says: "BMStoIHT reaches this error with the step as written",
     solver: "as written (c = 1/b)", value: 5.64e-7, factor: 10, single_run: true,
     because: "As printed, the gradient is a mean over the batch, and gamma = 1 is far too short a step
       for it. The summed gradient behaves as the paper describes, so our other specs use that.
       In the figure, c is the factor on a batch's summed gradient."}
  - {<<: *error, says: "BMStoIHT reaches this error if it runs all 100 iterations",
     solver: "summed, all 100 iterations",
     hindsight: ["The step of StoIHT. As printed, a batch's gradient is a mean, and with gamma = 1
       BMStoIHT does not converge. We take the sum, which behaves as the paper describes.",
       "The stopping rule. The run goes on past the paper's tolerance, to its limit of 100 iterations."],
     because: "Single runs spread widely, and the reported value is at their lucky end."}
