"""What the data say about a support, the nonzero rows of X: how many there are, and how sure it is.

Each step builds on the one before:

1. A `Fit` is least squares on a support. It knows how the residual's energy would change if one
   row were dropped, added or swapped. See `fit`, `group_fit`, and `projection` for the algebra.
2. An `Evidence` turns those energies into scores. A row's score is the log-likelihood ratio of Y
   with that row against Y without it. See `scores` for the interface and for white noise, `null`
   for what noise alone would score, `marginal` for signals that are correlated, and `rough` for
   an A too large to form.
3. `judge` compares the scores with the `thresholds`, and gives a `Verdict`, which `verdicts` puts
   into words. `exact` is its shortcut for data without noise. `probabilities` turns the same
   scores into a probability for each row, and `detection` into the least size that can be found.

Beside these, `coherence` says how alike columns are, `leakage` finds rows that carry one source,
`twins` finds columns that are the same, `interpolation` gives the columns between grid points, and
`residual_tests` looks for faults.

In the formulas, A is (m, n), Y is (m, L), and a support has k rows. a_j is an atom, that is, a
column of A, and x_i is a row of X. c is `loss.degrees`: 1/2 for real data, and 1 for complex data.
Where Y was compressed, the L of a shape is `loss.L`, and that of a likelihood is `loss.samples`.
"""
