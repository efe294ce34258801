# Figures 1 and 4 of Qin et al.: error against running time as the sparsity k grows.
name: sparsity
title: "Sparsity: Figures 1 and 4"
about: >
  In "Stochastic Greedy Algorithms for Multiple Measurement Vectors",
  Qin et al. recover L signals that share k nonzero rows, from random batches of b measurements.
  Their joint solvers (BM...) treat all signals at once, and the concatenated ones (BC...) one at a time.
  We have neither their code nor their video clip.
seed: 0
trials: 50
problem: {kind: gaussian, m: 100, n: 200, L: 40, noise: 0}

studies:
  - name: figure1
    title: "Figure 1: StoIHT, concatenated and joint, by sparsity"
    sweep: {k: [10, 20], batch_size: [1, 10]}
    solvers:
      - &iht {name: BCStoIHT, engine: compiled, gamma: 1, gradient: sum,
              stop: change, max_iter: 1000, tol: 1e-6}
      - {<<: *iht, name: BMStoIHT}
    readings:
      - {name: twice the step, options: {gamma: 2}, trials: 12, hindsight: true,
         about: "StoIHT steps by twice a batch's summed gradient, as in Zhou, Chen and Ying (2019).
           The first reading takes it once."}
      - {name: the step as printed, options: {gradient: mean}, trials: 6, hindsight: true,
         about: "The paper's formula has a batch's mean gradient, with which gamma = 1 does not converge.
           Its prose describes convergence, so the first reading takes the sum."}
      - &all {name: all iterations are timed, options: {all_iterations: true}, hindsight: true,
         about: "The paper times \"a specified number of iterations\". It also says that each algorithm
           is stopped at the tolerance, which is the first reading."}
    figures:
      # The paper takes "the average over the number of trials", and counts only "the common iterations".
      - {name: figure1, lines: k, log_x: false, average: mean, iterations: common,
         title: "Figure 1, averaged as in the paper: a curve ends with its shortest trial"}
      - {name: figure1-median, lines: k, log_x: false,
         title: "Figure 1 as medians, which the verdicts use, to the end of every trial"}
    claims:
      - &figure1 {source: Figure 1, solver: BMStoIHT,
         topic: &faster The joint solvers are faster than the concatenated ones,
         says: Joint StoIHT is faster than concatenated, headline: true,
         metric: seconds, versus: BCStoIHT, expect: lower}
      - {<<: *figure1, says: Joint StoIHT reaches an error of 1e-4 sooner than concatenated,
         topic: &iht-works "With batches, joint StoIHT converges, and beats the concatenated one",
         metric: seconds_to_success, where: {k: 10, batch_size: 10}, headline: false,
         hindsight: "The race. An error of 1e-4 is our own mark for convergence, and is judged only where a solver gets there."}
      - {<<: *figure1, says: "With batches, joint StoIHT is more accurate than concatenated",
         topic: *iht-works, metric: rel_error, where: {batch_size: 10}, headline: false}
      - {source: Figure 1, solver: BMStoIHT,
         topic: &time "The time depends on L, k and the noise as described",
         says: A larger k takes more iterations to reach the tolerance,
         metric: iterations, between: {k: [10, 20]}, where: {batch_size: 10}, expect: higher,
         not_under: all iterations are timed}
      - {source: Figure 1, solver: BMStoIHT, topic: *time,
         says: Sparsity has little effect on the running time,
         metric: seconds, between: {k: [10, 20]}, value: 1, factor: 1.25, headline: true,
         remark: "The cause is that k = 10 ends sooner. One iteration costs much the same at both."}

  - name: figure4
    title: "Figure 4: StoGradMP, concatenated and joint, by sparsity"
    sweep: {k: [70, 90], batch_size: [1, 10]}
    solvers: &gradmp
      - {name: BCStoGradMP, engine: compiled, stop: change, max_iter: 30, tol: 1e-5}
      - &joint {name: BMStoGradMP, engine: compiled, stop: change, max_iter: 30, tol: 1e-5}
    # With pinv, one concatenated run takes seconds. The next study, and Figure 5, have that reading.
    readings: [&few {<<: *all, trials: 6}]
    figures:
      - {name: figure4, lines: k, log_x: true, average: mean, iterations: common,
         title: "Figure 4, averaged as in the paper: a curve ends with its shortest trial"}
      - {kind: comparison, name: figure4-rows, title: "Figure 4: how often the rows are exactly right",
         y: exact_support}
    claims:
      - {source: Figure 4, topic: *faster, says: Joint StoGradMP is faster than concatenated,
         metric: seconds, solver: BMStoGradMP, versus: BCStoGradMP, expect: lower}
      - {source: Conclusions (Figure 4), topic: The joint solvers are more accurate and stand noise better,
         says: Joint StoGradMP is more accurate at large k, headline: true,
         solver: BMStoGradMP, versus: BCStoGradMP, expect: lower,
         remark: "The error stays large because each step fits more rows than there are measurements,
           and keeps k of them without fitting again."}

  # The paper gives `pinv` as the cause of this claim, so here that is the first reading.
  # The concatenated solver is left out: it repeats a pinv of the same size for each signal.
  - name: figure4-pinv
    title: "Figure 4's times, with least squares by pinv"
    sweep: {k: [70, 90]}
    solvers:
      - {<<: *joint, engine: numpy, least_squares: pinv, batch_size: 1}
    readings:
      - {name: a faster least squares, options: {least_squares: fast, engine: compiled}, trials: 24, hindsight: true,
         about: "Our own way to the same fit, which is cheaper the fewer columns it leaves out.
           It is the first reading wherever the paper does not name pinv."}
      - *few
    figures: []
    claims:
      - {source: Figure 4, topic: *time, says: The running time of StoGradMP grows with k,
         metric: seconds, solver: BMStoGradMP, between: {k: [70, 90]}, expect: higher,
         because: "The paper is right about pinv. Another way to the same fit gets cheaper as k grows."}

  # Not in the paper. Its k of 70 and 90 merge more than m = 100 rows, so the error stays large.
  - name: figure4-companion
    title: Figure 4 again, at sparsities that StoGradMP can recover
    trials: 9
    sweep: {k: [20, 30], batch_size: [1, 10]}
    solvers: *gradmp
    figures:
      - {name: figure4-companion, lines: k, log_x: true}
    claims:
      - {source: Figure 4, topic: *faster,
         says: Joint StoGradMP reaches an error of 1e-4 sooner than concatenated,
         metric: seconds_to_success, solver: BMStoGradMP, versus: BCStoGradMP, expect: lower,
         where: {k: 20, batch_size: 10},
         hindsight: "The sparsity. We take k = 20, since neither solver recovers X at the paper's 70 and 90."}
