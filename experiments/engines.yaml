# How much of the joint solvers' lead in time is the interpreter's? The settings are those of
# Figure 1 with b = 1, where both sides take all their steps, and of Figure 5 with b = 10.
# This is a control of our own, so it has the first reading alone.
name: engines
title: The joint solvers' lead in time, in NumPy and in compiled code
seed: 0
trials: 6 # enough for leads of 4 to 50 times
problem: {kind: gaussian, m: 100, n: 200, L: 40, noise: 0}
sweep: {engine: [numpy, compiled]}
figures: []

studies:
  - name: iht-engines
    title: "Figure 1's race at k = 10 and b = 1, in NumPy and in compiled code"
    problem: {k: 10}
    solvers:
      - &iht {name: BCStoIHT, batch_size: 1, gamma: 1, gradient: sum, stop: change, max_iter: 1000, tol: 1e-6}
      - {<<: *iht, name: BMStoIHT}
    claims:
      - &lead {source: Figure 1, topic: The joint solvers are faster than the concatenated ones,
         says: Joint StoIHT is faster in NumPy,
         metric: seconds, solver: BMStoIHT, versus: BCStoIHT, where: {engine: numpy}, expect: lower}
      - {<<: *lead, says: Joint StoIHT is faster when both are compiled, where: {engine: compiled}}

  - name: gradmp-engines
    title: "Figure 5's race at L = 40 and b = 10, in NumPy and in compiled code"
    problem: {k: 20}
    solvers:
      - &gradmp {name: BCStoGradMP, batch_size: 10, stop: change, max_iter: 30, tol: 1e-5}
      - {<<: *gradmp, name: BMStoGradMP}
    claims:
      - &gradmp-lead {<<: *lead, source: Figure 5, says: Joint StoGradMP is faster in NumPy,
         solver: BMStoGradMP, versus: BCStoGradMP}
      - {<<: *gradmp-lead, says: Joint StoGradMP is faster when both are compiled, where: {engine: compiled}}
