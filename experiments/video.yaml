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
  ksvd_sparsity: 10 # not stated in the paper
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
figures:
  - {kind: video, name: figure7, title: "Figure 7: dictionary, supports and atoms"}
  - {kind: comparison, name: table2}

claims:
  - &residual {source: Table 2, topic: The solvers reach the errors of Tables 1 and 2,
               says: BMStoGradMP reaches this residual, metric: residual, solver: BMStoGradMP,
               where: {measure: exact}, value: 3.09e-15, factor: 10, single_run: true,
               hindsight: &exact "The video's data. The paper says that it measures the frames, but its
                 residuals need exactly sparse data. We measure their best approximation by 10 dictionary atoms."}
  - {<<: *residual, says: BMStoGradMP reaches it on the frames themselves, where: {measure: frames},
     hindsight: [], headline: true,
     because: "Frames are only nearly sparse, so ten atoms cannot fit them to 1e-15. That needs data
       made from an exactly 10-row code (measure: exact), not the frames that the paper says it measures."}
  - {<<: *residual, says: M-FOCUSS reaches this residual, solver: M-FOCUSS, value: 3.21e-3,
     because: &plain "The paper gives no parameters for M-FOCUSS or SBC. We use no regulariser and an
       exact projection, and on this tall A both come down to plain least squares."}
  - {<<: *residual, says: SBC reaches this residual, solver: SBC, value: 1.19e-8, because: *plain}
  - {<<: *residual, says: M-OMP reaches this residual, solver: M-OMP, value: 2.51e-16,
     because: &coherent "Learned atoms resemble each other. M-OMP cannot take back a wrong choice.
       M-CoSaMP's fit on 30 atoms has large coefficients that cancel, and it prunes them without a
       refit; a line-by-line implementation of the published algorithm fails too."}
  - {<<: *residual, says: M-CoSaMP reaches this residual, solver: M-CoSaMP, value: 4.07e-16,
     because: *coherent}
  - {<<: *residual, says: M-SP reaches this residual, solver: M-SP, value: 2.06e-16}
  - {<<: *residual, says: M-HTP reaches this residual, solver: M-HTP, value: 5.72e-2}
  - &fastest {source: Table 2, topic: "BMStoGradMP is the fastest, far ahead of the baselines",
     says: BMStoGradMP is the fastest, metric: seconds, solver: BMStoGradMP,
     versus: [M-FOCUSS, M-OMP, M-SP, M-CoSaMP, M-HTP, SBC], where: {measure: exact}, expect: lower,
     hindsight: *exact,
     because: "The baselines are quick when they get the same linear algebra as BMStoGradMP."}
  # Seconds do not carry over between machines, so each time is a multiple of BMStoGradMP's.
  - &time {<<: *fastest, says: M-FOCUSS is this much slower, solver: M-FOCUSS, versus: BMStoGradMP,
           expect: null, value: 958, factor: 3}
  - {<<: *time, says: M-OMP is this much slower, solver: M-OMP, value: 290}
  - {<<: *time, says: M-SP is this much slower, solver: M-SP, value: 507}
  - {<<: *time, says: M-CoSaMP is this much slower, solver: M-CoSaMP, value: 44.9}
  - {<<: *time, says: M-HTP is this much slower, solver: M-HTP, value: 52.3}
  - {<<: *time, says: SBC is this much slower, solver: SBC, value: 2.45}
