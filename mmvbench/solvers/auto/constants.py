"""The tuning numbers that several parts of `auto` share.

A number that one file alone uses stands in that file. Those that also decide the status of other
solvers are in `evidence/thresholds.py`. Limits of work are counted and not timed, so that results
repeat.
"""

FEW_SIGNALS = 10
"""With fewer signals, a row's score is too coarse to tell one true row from many that overfit."""

NOISE_ROUNDS = 10
"""Rounds of finding the rows and the noise. In each, a gross variance moves many times over."""

TELLING_FREE_SHARE = 0.3
"""If a fit leaves a smaller share of the noise, its residual shows only gross differences in that.

Found by trial.
"""

POSITION_ROUNDS = 5
"""Rounds of moving the sources, with a search for rows or for the noise after each."""

SMALL_PROBLEM = 1e8
"""The multiplications of a sweep, up to which ten sweeps take about a tenth of a second."""
TINY_PROBLEM = 1.5e7
"""The same for a hundred sweeps."""
