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
      - &iht {name: BCStoIHT, gamma: 1, gradient: sum, stop: change, max_iter: 1000, tol: 1e-6}
      - {<<: *iht, name: BMStoIHT}
    figures:
      - {name: figure2, lines: L, log_x: false}
    claims:
      - {source: Figure 2, says: Joint StoIHT is faster than concatenated,
         metric: seconds, solver: BMStoIHT, versus: BCStoIHT, expect: lower}
      - {source: Figure 2, says: Batching makes BMStoIHT more accurate,
         solver: BMStoIHT, between: {batch_size: [1, 10]}, expect: lower}
      - {source: Figure 2, says: Batching makes BMStoIHT faster,
         metric: seconds, solver: BMStoIHT, between: {batch_size: [1, 10]}, expect: lower}
      - {source: Figure 2, says: The running time grows with L,
         metric: seconds, solver: BMStoIHT, between: {L: [40, 80]}, expect: higher}
      - {source: Section 7.1, says: The speed-up of joint over concatenated is almost constant in L,
         metric: seconds, solver: BCStoIHT, versus: BMStoIHT, between: {L: [40, 80]},
         value: 1, factor: 1.25}

  - name: figure5
    title: "Figure 5: StoGradMP, concatenated and joint, by number of signals"
    problem: {k: 20} # not stated in the paper
    sweep: {L: [20, 80], batch_size: [1, 10]}
    solvers:
      - {name: BCStoGradMP, stop: change, max_iter: 30, tol: 1e-5}
      - {name: BMStoGradMP, stop: change, max_iter: 30, tol: 1e-5}
    figures:
      - {name: figure5, lines: L, log_x: true}
    claims:
      - {source: Figure 5, says: Joint StoGradMP is always faster than concatenated,
         metric: seconds, solver: BMStoGradMP, versus: BCStoGradMP, expect: lower}
      - {source: Figure 5, says: Joint StoGradMP is more accurate than concatenated,
         solver: BMStoGradMP, versus: BCStoGradMP, expect: lower}
      - {source: Section 4, says: Batching makes BMStoGradMP converge in fewer iterations,
         metric: iterations, solver: BMStoGradMP, between: {batch_size: [1, 10]}, expect: lower}

  # The paper reports this from "a large number of tests", and gives no settings.
  - name: time-against-L
    title: Running time of BMStoIHT against the number of signals
    problem: {k: 5}
    sweep: {L: [40, 80, 160, 320, 640]}
    solvers:
      - {<<: *iht, name: BMStoIHT, batch_size: 10}
    figures:
      - {kind: sweep, name: time-against-L, x: L, y: seconds, log_x: true}
    claims:
      - {source: Section 7.1, says: The time of BMStoIHT is almost linear in L,
         metric: seconds, solver: BMStoIHT, between: {L: [320, 640]}, value: 2, factor: 1.25}
