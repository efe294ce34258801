# Figures 3 and 6 of Qin et al.: error against running time, with noise on each entry of Y.
name: noise
title: "Noise: Figures 3 and 6"
seed: 0
trials: 50
problem: {kind: gaussian, m: 100, n: 200, L: 40}
sweep: {noise: [0.04, 0.08], batch_size: [1, 10]}

studies:
  - name: figure3
    title: "Figure 3: StoIHT, concatenated and joint, by noise level"
    problem: {k: 5}
    solvers:
      - &iht {name: BCStoIHT, engine: compiled, gamma: 1, gradient: sum,
              stop: change, max_iter: 1000, tol: 1e-6}
      - &joint-iht {<<: *iht, name: BMStoIHT}
    # With noise, these runs take all their iterations under any reading.
    readings:
      - &twice {name: twice the step, options: {gamma: 2}, trials: 12, hindsight: true,
         about: "StoIHT steps by twice a batch's summed gradient, as in Zhou, Chen and Ying (2019).
           The first reading takes it once."}
      - &printed {name: the step as printed, options: {gradient: mean}, trials: 9, hindsight: true,
         about: "The paper's formula has a batch's mean gradient, with which gamma = 1 does not converge.
           Its prose describes convergence, so the first reading takes the sum."}
      - &ten {name: k = 10, problem: {k: 10}, trials: 12, hindsight: true,
         about: "The paper gives no k for Figures 3, 5 and 6. The first reading takes 5, 20 and 20."}
    figures:
      # The paper takes "the average over the number of trials", and counts only "the common iterations".
      - {name: figure3, lines: noise, log_x: false, average: mean, iterations: common,
         title: "Figure 3, averaged as in the paper: a curve ends with its shortest trial"}
    claims:
      - {source: Conclusions (Figure 3), topic: The joint solvers are more accurate and stand noise better,
         says: Joint StoIHT stands noise better than concatenated,
         solver: BMStoIHT, versus: BCStoIHT, expect: lower, headline: true,
         because: "With b = 1 neither recovers X, and the joint solver ends a little further off."}
      - {source: Figure 3, topic: "The time depends on L, k and the noise as described",
         says: The noise level has little effect on the running time,
         metric: seconds, solver: BMStoIHT, between: {noise: [0.04, 0.08]}, value: 1, factor: 1.25}

  - name: figure6
    title: "Figure 6: StoGradMP, concatenated and joint, by noise level"
    problem: {k: 20}
    solvers:
      - &gradmp {name: BCStoGradMP, engine: compiled, stop: change, max_iter: 30, tol: 1e-5}
      - &joint-gradmp {<<: *gradmp, name: BMStoGradMP}
    readings:
      - *ten
      - {name: k = 30, problem: {k: 30}, trials: 9, hindsight: true,
         about: "For Figures 5 and 6. It is near the most that StoGradMP can recover from 100 measurements."}
    figures:
      - {name: figure6, lines: noise, log_x: true, average: mean, iterations: common,
         title: "Figure 6, averaged as in the paper: a curve ends with its shortest trial"}
      - {name: figure6-median, lines: noise, log_x: true,
         title: "Figure 6 as medians, which the verdicts use, to the end of every trial"}
    claims:
      - {source: Conclusions (Figure 6), topic: The joint solvers are more accurate and stand noise better,
         says: Joint StoGradMP stands noise better than concatenated,
         solver: BMStoGradMP, versus: BCStoGradMP, expect: lower}

  # The paper compares the two across Figures 3 and 6. This puts them on the same data.
  - name: gradmp-against-iht
    title: BMStoGradMP and BMStoIHT on the same noisy data
    problem: {k: 5}
    solvers: [*joint-iht, *joint-gradmp]
    readings: [{<<: *twice, trials: 25}, {<<: *printed, trials: 25}, *ten]
    figures: []
    claims:
      - {source: Section 7.1, topic: "StoGradMP does better than StoIHT, and batches speed it up",
         says: BMStoGradMP stands noise better than BMStoIHT, headline: true,
         solver: BMStoGradMP, versus: BMStoIHT, expect: lower}
