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
      # The summed gradient is our reading of the step: see step_size.yaml.
      - &iht {name: BCStoIHT, engine: compiled, gamma: 1, gradient: sum,
              stop: change, max_iter: 1000, tol: 1e-6}
      - {<<: *iht, name: BMStoIHT}
    figures:
      - {name: figure2, lines: L, log_x: false}
    claims:
      - &race {source: Figure 2, solver: BMStoIHT,
         hindsight: &summed "The step of StoIHT. As printed, a batch's gradient is a mean, and with gamma = 1
           BMStoIHT does not converge. We take the sum, which behaves as the paper describes.",
         topic: &faster The joint solvers are faster than the concatenated ones,
         says: Joint StoIHT is faster than concatenated, metric: seconds, versus: BCStoIHT, expect: lower,
         headline: true}
      - {<<: *race, says: Joint StoIHT reaches an error of 1e-4 sooner than concatenated,
         metric: seconds_to_success, where: {batch_size: 10}, headline: false,
         hindsight: [*summed,
           "The settings. A race to an error of 1e-4 is judged only where a solver gets there."]}
      - &batches {source: Figure 2, hindsight: *summed, solver: BMStoIHT,
         topic: &helps "Batches help, and StoGradMP does better than StoIHT",
         says: Batching makes BMStoIHT more accurate, between: {batch_size: [1, 10]}, expect: lower,
         headline: true}
      - {<<: *batches, says: Batching makes BMStoIHT faster, metric: seconds, headline: false}
      - {source: Figure 2, hindsight: *summed, solver: BMStoIHT,
         topic: &time "The time grows with L, but hardly with k or the noise",
         says: The running time grows with L, metric: seconds, between: {L: [40, 80]}, expect: higher}
      - {source: Section 7.1, hindsight: *summed, topic: *time,
         says: The speed-up of joint over concatenated is almost constant in L,
         metric: seconds, solver: BCStoIHT, versus: BMStoIHT, between: {L: [40, 80]},
         value: 1, factor: 1.25,
         because: "Part of a joint run's cost does not depend on L, and at these sizes that
           part still counts."}

  - name: time-against-L
    title: Running time of BMStoIHT against the number of signals
    # The paper reports this from "a large number of tests", and gives no settings.
    problem: {k: 5}
    sweep: {L: [40, 80, 160, 320, 640]}
    solvers:
      - {<<: *iht, name: BMStoIHT, batch_size: 10}
    figures:
      - {kind: sweep, name: time-against-L, x: L, y: seconds, log_x: true}
    claims:
      # One pair of sizes would measure a fixed cost at the low end, and the cache at the high end.
      - {source: Section 7.1, topic: *time, solver: BMStoIHT, headline: true,
         says: The time of BMStoIHT is almost linear in L, metric: seconds, slope: L, value: 1, factor: 1.25,
         hindsight: [*summed,
           "The sizes. The paper draws L = 40 and 80 only. We fit the exponent over five sizes, up to 640."],
         because: "The time grows more slowly while a fixed cost still counts, and faster once the
           data outgrow the processor's cache."}

  - name: figure5
    title: "Figure 5: StoGradMP, concatenated and joint, by number of signals"
    problem: {k: 20} # not stated in the paper
    sweep: {L: [20, 80], batch_size: [1, 10]}
    solvers:
      - {name: BCStoGradMP, engine: compiled, stop: change, max_iter: 30, tol: 1e-5}
      - {name: BMStoGradMP, engine: compiled, stop: change, max_iter: 30, tol: 1e-5}
    figures:
      - {name: figure5, lines: L, log_x: true}
    claims:
      - {source: Figure 5, topic: *faster, says: Joint StoGradMP is always faster than concatenated,
         metric: seconds, solver: BMStoGradMP, versus: BCStoGradMP, expect: lower}
      - {source: Figure 5, topic: The joint solvers are more accurate and stand noise better,
         says: Joint StoGradMP is more accurate than concatenated,
         solver: BMStoGradMP, versus: BCStoGradMP, expect: lower,
         because: "With b = 10 both reach rounding error, so neither is more accurate."}
      - {source: Section 4, topic: *helps, says: Batching makes BMStoGradMP converge in fewer iterations,
         metric: iterations, solver: BMStoGradMP, between: {batch_size: [1, 10]}, expect: lower}
