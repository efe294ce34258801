# The general model of Sections 2, 3 and 6, for which the paper has no experiment.
name: general
title: Dictionaries, a matrix for each signal, and another objective
seed: 0
trials: 20

studies:
  - name: dct
    title: Signals that are sparse in the DCT basis
    problem: {m: 100, n: 200, L: 20, k: 10, dictionary: dct} # or a file with your own matrix
    solvers: [BMStoIHT, BMStoGradMP, M-OMP]
    figures: [{name: dct}]

  - name: distributed
    title: Distributed sensing, with a different matrix for each signal
    problem: {m: 40, n: 200, L: 20, k: 10, per_signal: true}
    solvers: [BCStoGradMP, BMStoIHT, BMStoGradMP, M-OMP]
    figures: [{name: distributed}]

  - name: logistic
    title: Joint feature selection for 4 classes, by multinomial logistic loss
    problem: {kind: logistic, n: 100, L: 4, k: 5}
    sweep: {m: [100, 200, 400, 800]}
    solvers:
      - {name: BMStoIHT, max_iter: 200}
      - {name: BMStoGradMP, max_iter: 10}
    figures: [{kind: sweep, name: logistic, x: m, y: recall, log_x: true}]
