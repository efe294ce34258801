# Figure 7 and Table 2 of Qin et al.: 11 video frames from 60 measurements each.
# We do not have the paper's candle clip, so the default is a synthetic flame. For a clip of your
# own, copy this file and set `source` and `crop`. Tables and verdicts name the clip they used.
name: video
title: "Table 2: video recovery"
seed: 0
trials: 50 # each draws a new sensing matrix; the paper gives one run
problem:
  kind: video
  source: synthetic # or clip.mp4, clip.avi, clip.gif, a folder of images, clip.npy, clip.npz:frames
  # crop: [400, 30, 180, 480] # x, y, width, height
  size: [80, 30] # height, width
  training_frames: 75 # the 11 frames below are among these, as in the paper
  frames: [1, 2, 3, 4, 5, 6, 7, 29, 37, 69, 70]
  atoms: 50
  ksvd_sparsity: 10
  m: 60
  k: 10
# The paper says it measures the frames, but residuals near 1e-15 need exactly 10-row-sparse data.
sweep: {measure: [exact, frames]}
solvers:
  # The paper's threshold of 1e-6 is absolute and ours is relative. It states no iteration limit.
  - {name: BMStoGradMP, batch_size: 3, stop: residual, tol: 1e-6}
  - M-FOCUSS
  - M-OMP
  - M-SP
  - M-CoSaMP
  - M-HTP
  - SBC

readings:
  - {name: the frames are measured, problem: {measure: frames}, hindsight: true,
     about: "The paper's formula measures the frames. They are only nearly sparse, while its residuals and its
       stopping rule need exactly sparse data, so the first reading measures their best code with 10 atoms."}
  - {name: least squares by pinv, problem: &exact {measure: exact}, options: {least_squares: pinv},
     trials: 20, hindsight: true,
     about: "StoGradMP fits by the pseudo-inverse, which the paper names. That is slow, so Figure 5
       has it only at L = 20 and b = 10."}
  - name: baselines never stop early
    about: "The baselines run 100 iterations, or M-OMP as many as it can, while the paper's solvers stop
      at the tolerance. In the first reading, the baselines stop at a small residual."
    hindsight: true
    trials: 12
    problem: *exact
    solvers: # the paper gives SBC the same stopping rule as its own solver
      M-FOCUSS: &on {all_iterations: true, max_iter: 100}
      M-OMP: {<<: *on, estimate_k: true}
      M-SP: *on
      M-CoSaMP: *on
      M-HTP: *on
  - {name: M-FOCUSS is regularised, problem: *exact, options: {lam: 1e-3}, hindsight: true,
     about: "The paper gives no parameters for M-FOCUSS. This has lam = 1e-3, and the first reading none."}
  - {name: M-CoSaMP adds k rows, problem: *exact, options: {new_rows: k}, hindsight: true,
     about: "In each step, as in the cited Blanchard et al. The first reading adds 2k, as CoSaMP does."}
  - {name: M-OMP runs to the tolerance, problem: *exact, solvers: {M-OMP: {estimate_k: true}}, hindsight: true,
     about: "For Table 2, the paper sets k only for its own solver. In the first reading, M-OMP takes 10 rows."}
  - {name: one atom for each frame, problem: {<<: *exact, ksvd_sparsity: 1}, hindsight: true,
     about: "The paper does not say how many atoms K-SVD may use for a frame. The first reading allows 10."}

figures:
  - {kind: video, name: figure7, title: "Figure 7: dictionary, supports and atoms"}
  - {kind: comparison, name: table2}

claims:
  - &residual {source: Table 2, topic: The solvers reach the errors of Tables 1 and 2,
               says: BMStoGradMP reaches this residual, metric: residual, solver: BMStoGradMP,
               where: {measure: exact}, value: 3.09e-15, factor: 10, single_run: true, headline: true,
               remark: "Table 2 depends on the clip, and on the limit of iterations, which the paper does not
                 state. We use a limit of 100, and not the paper's clip.",
               because: "Frames are only nearly sparse, so ten atoms cannot fit them to 1e-15."}
  - &baseline {<<: *residual, headline: false, remark: "",
     says: M-SP reaches this residual, solver: M-SP, value: 2.06e-16}
  - {<<: *baseline, says: M-OMP reaches this residual, solver: M-OMP, value: 2.51e-16,
     because: "Learned atoms resemble each other, and M-OMP cannot take back a wrong choice. So it
       needs more than 10 rows."}
  - {<<: *baseline, says: M-CoSaMP reaches this residual, solver: M-CoSaMP, value: 4.07e-16,
     because: "Learned atoms resemble each other. M-CoSaMP's fit on them has large coefficients that
       cancel, and it prunes them without a refit."}
  - {<<: *baseline, says: M-HTP reaches this residual, solver: M-HTP, value: 5.72e-2, factor: 1.5, because: "",
     hindsight: &large "The tolerance. A reported error above 1e-3 must be met within a factor of 1.5, and a smaller one within 10."}
  - {<<: *baseline, says: M-FOCUSS reaches this residual, solver: M-FOCUSS, value: 3.21e-3, factor: 1.5,
     hindsight: *large,
     because: &plain "The paper gives no parameters for M-FOCUSS or SBC. The first reading has no regulariser
       and an exact projection, and on this tall A both then come down to plain least squares."}
  - {<<: *baseline, says: SBC reaches this residual, solver: SBC, value: 1.19e-8, because: *plain}
  - &fastest {source: Table 2, topic: "In Table 2, on our clip, BMStoGradMP is the fastest",
     says: BMStoGradMP is the fastest, metric: seconds, solver: BMStoGradMP, headline: true,
     versus: [M-FOCUSS, M-OMP, M-SP, M-CoSaMP, M-HTP, SBC], where: {measure: exact}, expect: lower,
     remark: "If the other baselines never stop early, only SBC is faster. On this tall A, our SBC is plain
       least squares.",
     because: "The baselines are quick when they get the same linear algebra as BMStoGradMP."}
  # Seconds do not carry over between machines, so only their ratios to BMStoGradMP's are judged.
  - {<<: *fastest, says: It leads by the table's ratios of times, headline: false, remark: "", expect: null, factor: 3,
     reported: {BMStoGradMP: 2.56e-4, M-FOCUSS: 0.2452, M-OMP: 0.0743, M-SP: 0.1297, M-CoSaMP: 0.0115,
                M-HTP: 0.0134, SBC: 6.28e-4}}
