# This spec and its results have format 3. Later releases must open them unchanged.
format: 3
name: stored
trials: 2
problem: {kind: line_array, m: 8, angles: [-20, 30], L: 10, grid_step: 3}
sweep: {snr_db: [10, 20]}
solvers: [auto, {name: auto, positions: false}, root-MUSIC]
figures: [{kind: sweep, x: snr_db, y: source_rmse}]
