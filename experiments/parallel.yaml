# Section 3 notes that the concatenated solvers' columns can run in parallel. How much of the joint
# solvers' lead in time is left when they do? The settings are those of Figures 1 and 5.
name: parallel
title: Concatenated solvers with their columns in parallel
seed: 0
trials: 20
problem: {kind: gaussian, m: 100, n: 200, L: 40, noise: 0}
sweep: {batch_size: [1, 10]}
figures: [{kind: comparison}]

studies:
  - name: iht
    title: "StoIHT: concatenated in sequence, in parallel, and joint"
    problem: {k: 10}
    solvers:
      - &iht {name: BCStoIHT, engine: compiled, gamma: 1, gradient: sum,
              stop: change, max_iter: 1000, tol: 1e-6}
      - {<<: *iht, label: BCStoIHT parallel, parallel: true}
      - {<<: *iht, name: BMStoIHT}
    claims:
      - {source: Section 3, says: Joint StoIHT is faster even than the parallel concatenated one,
         metric: seconds, solver: BMStoIHT, versus: BCStoIHT parallel, expect: lower}

  - name: gradmp
    title: "StoGradMP: concatenated in sequence, in parallel, and joint"
    problem: {k: 20}
    solvers:
      - &gradmp {name: BCStoGradMP, engine: compiled, stop: change, max_iter: 30, tol: 1e-5}
      - {<<: *gradmp, label: BCStoGradMP parallel, parallel: true}
      - {<<: *gradmp, name: BMStoGradMP}
    claims:
      - {source: Section 3, says: Joint StoGradMP is faster even than the parallel concatenated one,
         metric: seconds, solver: BMStoGradMP, versus: BCStoGradMP parallel, expect: lower}
