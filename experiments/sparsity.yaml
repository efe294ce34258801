# Figures 1 and 4 of Qin et al.: error against running time as the sparsity k grows.
name: sparsity
title: "Sparsity: Figures 1 and 4"
about: >
  In "Stochastic Greedy Algorithms for Multiple Measurement Vectors",
  Qin et al. recover L signals that share k nonzero rows, from random batches of b measurements.
  Their joint solvers (BM...) treat all signals at once, and the concatenated ones (BC...) one at a time.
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
      - &iht {name: BCStoIHT, engine: compiled, gamma: 1, gradient: sum,
              stop: change, max_iter: 1000, tol: 1e-6}
      - {<<: *iht, name: BMStoIHT}
    figures:
      - {name: figure1, lines: k, log_x: false}
    claims:
      - &figure1 {source: Figure 1, solver: BMStoIHT,
         hindsight: &summed "The step of StoIHT. As printed, a batch's gradient is a mean, and with gamma = 1
           BMStoIHT does not converge. We take the sum, which behaves as the paper describes.",
         topic: &faster The joint solvers are faster than the concatenated ones,
         says: Joint StoIHT is faster than concatenated,
         metric: seconds, versus: BCStoIHT, expect: lower}
      - {<<: *figure1, says: Joint StoIHT reaches an error of 1e-4 sooner than concatenated,
         metric: seconds_to_success, where: {k: 10, batch_size: 10},
         hindsight: [*summed,
           "The settings. A race to an error of 1e-4 is judged only where a solver gets there."]}
      - {<<: *figure1, says: "With batches, joint StoIHT is more accurate than concatenated",
         topic: &accurate The joint solvers are more accurate and stand noise better,
         metric: rel_error, where: {batch_size: 10},
         because: "At k = 20 the joint solver recovers X in some trials, and ends further off in most
           of the others."}
      - {source: Figure 1, hindsight: *summed, solver: BMStoIHT,
         topic: &time "The time grows with L, but hardly with k or the noise",
         says: A larger k takes more iterations to reach the tolerance,
         metric: iterations, between: {k: [10, 20]}, where: {batch_size: 10}, expect: higher}
      - {source: Figure 1, hindsight: *summed, solver: BMStoIHT, topic: *time,
         says: Sparsity has little effect on the running time,
         metric: seconds, between: {k: [10, 20]}, value: 1, factor: 1.25, headline: true,
         because: "With b = 10, k = 10 converges early, while k = 20 mostly uses all 1000 iterations."}

  - name: figure4
    title: "Figure 4: StoGradMP, concatenated and joint, by sparsity"
    sweep: {k: [70, 90], batch_size: [1, 10]}
    solvers: &gradmp
      - {name: BCStoGradMP, engine: compiled, stop: change, max_iter: 30, tol: 1e-5}
      - {name: BMStoGradMP, engine: compiled, stop: change, max_iter: 30, tol: 1e-5}
    figures:
      - {name: figure4, lines: k, log_x: true}
    claims:
      - {source: Figure 4, topic: *faster, says: Joint StoGradMP is faster than concatenated,
         metric: seconds, solver: BMStoGradMP, versus: BCStoGradMP, expect: lower}
      - {source: Figure 4, topic: *accurate, says: Joint StoGradMP is more accurate than concatenated,
         solver: BMStoGradMP, versus: BCStoGradMP, expect: lower}
      - {source: Figure 4, topic: *time, says: The running time grows with k,
         metric: seconds, solver: BCStoGradMP, between: {k: [70, 90]}, expect: higher,
         because: "At both values of k each step fits most of the 200 columns. Our least-squares
           step is cheaper the fewer columns it leaves out, and k = 90 leaves out fewer."}

  # Not in the paper. Its k of 70 and 90 merge more than m = 100 rows, so the error stays large.
  - name: figure4-companion
    title: Figure 4 again, at sparsities that StoGradMP can recover
    sweep: {k: [20, 30], batch_size: [1, 10]}
    solvers: *gradmp
    figures:
      - {name: figure4-companion, lines: k, log_x: true}
    claims:
      - {source: Figure 4, topic: *faster,
         says: Joint StoGradMP reaches an error of 1e-4 sooner than concatenated,
         metric: seconds_to_success, solver: BMStoGradMP, versus: BCStoGradMP, expect: lower,
         where: {k: 20, batch_size: 10}, headline: true,
         hindsight: "The sparsity. We take k = 20, since neither solver recovers X at the paper's 70 and 90."}
