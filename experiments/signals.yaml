# Figures 2 and 5 of Qin et al.: error against running time as the number of signals L grows.
name: signals
title: "Number of signals: Figures 2 and 5"
seed: 0
trials: 50
problem: {kind: gaussian, m: 100, n: 200, noise: 0}

studies:
  - name: figure2
    title: "Figure 2: StoIHT, concatenated and joint, by number of signals"
    problem: {k: 5}
    sweep: {L: [40, 80], batch_size: [1, 10]}
    solvers:
      - &iht {name: BCStoIHT, engine: compiled, gamma: 1, gradient: sum,
              stop: change, max_iter: 1000, tol: 1e-6}
      - {<<: *iht, name: BMStoIHT}
    readings:
      - &twice {name: twice the step, options: {gamma: 2}, trials: 12, hindsight: true,
         about: "StoIHT steps by twice a batch's summed gradient, as in Zhou, Chen and Ying (2019).
           The first reading takes it once."}
      - {name: the step as printed, options: {gradient: mean}, trials: 12, hindsight: true,
         about: "The paper's formula has a batch's mean gradient, with which gamma = 1 does not converge.
           Its prose describes convergence, so the first reading takes the sum."}
      - &all {name: all iterations are timed, options: {all_iterations: true}, trials: 9, hindsight: true,
         about: "The paper times \"a specified number of iterations\". It also says that each algorithm
           is stopped at the tolerance, which is the first reading."}
    figures:
      # The paper takes "the average over the number of trials", and counts only "the common iterations".
      - {name: figure2, lines: L, log_x: false, average: mean, iterations: common,
         title: "Figure 2, averaged as in the paper: a curve ends with its shortest trial"}
      - {name: figure2-median, lines: L, log_x: false,
         title: "Figure 2 as medians, which the verdicts use, to the end of every trial"}
    claims:
      - &race {source: Figure 2, solver: BMStoIHT,
         topic: &faster The joint solvers are faster than the concatenated ones,
         says: Joint StoIHT is faster than concatenated, metric: seconds, versus: BCStoIHT, expect: lower}
      - {<<: *race, says: Joint StoIHT reaches an error of 1e-4 sooner than concatenated,
         topic: &iht-works "With batches, joint StoIHT converges, and beats the concatenated one", headline: true,
         metric: seconds_to_success, where: {batch_size: 10},
         hindsight: "The race. An error of 1e-4 is our own mark for convergence, and is judged only where a solver gets there."}
      - &batches {source: Figure 2, solver: BMStoIHT, topic: *iht-works,
         says: Batching makes BMStoIHT more accurate, between: {batch_size: [1, 10]}, expect: lower}
      - {<<: *batches, says: Batching makes BMStoIHT faster, metric: seconds,
         because: "A larger batch costs more in each iteration, and saves time only by ending the run sooner."}
      - {source: Figure 2, solver: BMStoIHT,
         topic: &time "The time depends on L, k and the noise as described",
         says: The running time grows with L, metric: seconds, between: {L: [40, 80]}, expect: higher}
      - {source: Section 7.1, topic: *time,
         says: The speed-up of joint over concatenated is almost constant in L,
         metric: seconds, solver: BCStoIHT, versus: BMStoIHT, between: {L: [40, 80]},
         value: 1, factor: 1.25,
         because: "Part of a joint run's cost does not depend on L, and at these sizes that
           part still counts."}

  - name: time-against-L
    title: Running time of BMStoIHT against the number of signals
    # The paper reports this from "a large number of tests", and gives no settings.
    trials: 25
    problem: {k: 5}
    sweep: {L: [40, 80, 160, 320, 640]}
    solvers:
      - {<<: *iht, name: BMStoIHT, batch_size: 10}
    # The step as printed never ends a run early, so it would time the same work as the second.
    readings: [*twice, {<<: *all, trials: 6}]
    figures:
      - {kind: sweep, name: time-against-L, x: L, y: seconds, log_x: true}
    claims:
      # One pair of sizes would measure a fixed cost at the low end, and the cache at the high end.
      - {source: Section 7.1, topic: *time, solver: BMStoIHT,
         says: The time of BMStoIHT is almost linear in L, metric: seconds, slope: L, value: 1, factor: 1.25,
         hindsight: "The sizes. The paper draws L = 40 and 80 only. We fit the exponent over five sizes, up to 640.",
         because: "The time grows more slowly while a fixed cost still counts, and faster once the
           data outgrow the processor's cache."}

  - name: figure5
    title: "Figure 5: StoGradMP, concatenated and joint, by number of signals"
    problem: {k: 20}
    sweep: {L: [20, 80], batch_size: [1, 10]}
    solvers:
      - {name: BCStoGradMP, engine: compiled, stop: change, max_iter: 30, tol: 1e-5}
      - {name: BMStoGradMP, engine: compiled, stop: change, max_iter: 30, tol: 1e-5}
    readings:
      - {name: k = 10, problem: {k: 10}, trials: 12, hindsight: true,
         about: "The paper gives no k for Figures 3, 5 and 6. The first reading takes 5, 20 and 20."}
      - {name: k = 30, problem: {k: 30}, trials: 9, hindsight: true,
         about: "For Figures 5 and 6. It is near the most that StoGradMP can recover from 100 measurements."}
      - {<<: *all, trials: 6}
      - {name: least squares by pinv, trials: 6, hindsight: true,
         problem: {L: 20}, options: {least_squares: pinv, engine: numpy, batch_size: 10},
         about: "StoGradMP fits by the pseudo-inverse, which the paper names. That is slow, so Figure 5
           has it only at L = 20 and b = 10."}
    figures:
      - {name: figure5, lines: L, log_x: true, average: mean, iterations: common,
         title: "Figure 5, averaged as in the paper: a curve ends with its shortest trial"}
      - {name: figure5-median, lines: L, log_x: true,
         title: "Figure 5 as medians, which the verdicts use, to the end of every trial"}
    claims:
      - {source: Figure 5, topic: *faster, says: Joint StoGradMP is always faster than concatenated,
         metric: seconds, solver: BMStoGradMP, versus: BCStoGradMP, expect: lower, headline: true}
      - {source: Figure 5, topic: The joint solvers are more accurate and stand noise better,
         says: Joint StoGradMP is more accurate than concatenated, headline: true,
         solver: BMStoGradMP, versus: BCStoGradMP, expect: lower,
         remark: "It fails only by a tie: with batches, both reach rounding error. The paper's sentence names
           the solvers without batches."}
      - {source: Section 4, topic: "StoGradMP does better than StoIHT, and batches speed it up",
         says: Batching makes BMStoGradMP converge in fewer iterations,
         metric: iterations, solver: BMStoGradMP, between: {batch_size: [1, 10]}, expect: lower,
         not_under: all iterations are timed}
