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
    problem: {k: 5} # not stated in the paper
    solvers:
      # The summed gradient is our reading of the step: see step_size.yaml.
      - &iht {name: BCStoIHT, engine: compiled, gamma: 1, gradient: sum,
              stop: change, max_iter: 1000, tol: 1e-6}
      - &joint-iht {<<: *iht, name: BMStoIHT}
    figures:
      - {name: figure3, lines: noise, log_x: false}
    claims:
      - {source: Figure 3, topic: &accurate The joint solvers are more accurate and stand noise better,
         says: Joint StoIHT stands noise better than concatenated,
         hindsight: &summed "The step of StoIHT. As printed, a batch's gradient is a mean, and with gamma = 1
           BMStoIHT does not converge. We take the sum, which behaves as the paper describes.",
         solver: BMStoIHT, versus: BCStoIHT, expect: lower, headline: true,
         because: "With b = 1 neither recovers X, and the joint solver ends a little further off."}
      - {source: Figure 3, topic: "The time grows with L, but hardly with k or the noise",
         says: The noise level has little effect on the running time, hindsight: *summed,
         metric: seconds, solver: BMStoIHT, between: {noise: [0.04, 0.08]}, value: 1, factor: 1.25}

  - name: figure6
    title: "Figure 6: StoGradMP, concatenated and joint, by noise level"
    problem: {k: 20} # not stated in the paper
    solvers:
      - &gradmp {name: BCStoGradMP, engine: compiled, stop: change, max_iter: 30, tol: 1e-5}
      - &joint-gradmp {<<: *gradmp, name: BMStoGradMP}
    figures:
      - {name: figure6, lines: noise, log_x: true}
    claims:
      - {source: Figure 6, topic: *accurate, says: Joint StoGradMP stands noise better than concatenated,
         solver: BMStoGradMP, versus: BCStoGradMP, expect: lower, headline: true}

  # The paper compares the two across Figures 3 and 6. This puts them on the same data.
  - name: gradmp-against-iht
    title: BMStoGradMP and BMStoIHT on the same noisy data
    problem: {k: 5}
    solvers: [*joint-iht, *joint-gradmp]
    figures: []
    claims:
      - {source: Section 7.1, topic: "Batches help, and StoGradMP does better than StoIHT",
         says: BMStoGradMP stands noise better than BMStoIHT, hindsight: *summed,
         solver: BMStoGradMP, versus: BMStoIHT, expect: lower}
