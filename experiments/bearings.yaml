# How closely are sources placed between the grid points? Run it with: mmvbench run bearings
name: bearings
title: Bearings in degrees, of 3 sources at 20 sensors in 50 snapshots
seed: 27182 # which played no part in developing the solvers
trials: 100
problem: {kind: line_array, angles: [-20, 10, 35], L: 50, jitter: 0.5}
sweep: {snr_db: [-15, -10, -5, 0, 10, 20, 30]}

solvers:
  - auto
  - {name: auto, label: auto on the grid, positions: false}
  - root-MUSIC

figures:
  - {kind: sweep, name: bearings, x: snr_db, y: source_rmse}
