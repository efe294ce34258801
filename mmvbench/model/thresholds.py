"""The thresholds of `auto` and of the status, each with its reason.

Scores are log-likelihoods, in nats. That of pure noise exceeds t with a probability of about
exp(-t) / sqrt(4 pi t). So the best of n such rows scores about log n - 2, give or take 1.3.
"""

from math import log

import numpy as np

from mmvbench.model.linalg import Array

# Exact fits

ROUNDING = 1e-11
"""A relative residual that is all rounding error, after sums of some thousand terms."""
IN_THE_SPAN = 1e-12
"""An atom with less of its energy outside a span lies in it. Single precision leaves 1e-14."""
LEAST_NOISE = 1e-13
"""Of the signal's energy, in the likelihood, so that its Gram matrices stay positive definite."""
NO_NOISE = 1e-9
"""Of the energy of Y: so near that floor, a residual shows the ridge and not the instrument."""
EXACT_FIT_RATIO = 1e8
"""Nearly m rows can whittle noise down to rounding too, but no one of them by this factor."""


def exact_level(tol: float) -> float:
    """The relative residual up to which a fit is as close as was asked for.

    A rule on the change of X stops while the residual is still up to 50 times the tolerance.
    """
    return max(min(50 * tol, max(tol, 1e-3)), ROUNDING)


# How many rows

FALSE_ALARM = 1e-3
"""The share of clean problems in which noise may pass for one more row, or for a fault."""


VARIANCE_PENALTY = 2.5
"""What a fitted variance must add to the likelihood."""


def row_penalty(n: int) -> float:
    """What a row must add: log n for its place, and the price of its variance."""
    return log(n) + VARIANCE_PENALTY


def detection_threshold(n: int, weak_rows: Array | float) -> Array:
    """The score at which a row is as likely to be there as not.

    Beside strong rows only, a faint one is unlikely, and log n + 4.5 gives FALSE_ALARM. Each weak
    row that was found makes another likelier, until noise would pass one time in thirty.
    """
    return log(n) + np.maximum(4.5 - np.log1p(6 * weak_rows), 1)


def strong_score(n: int) -> float:
    """The score from which a row is there in any reasonable model of the noise."""
    return STRONG * row_penalty(n)


STRONG = 3.0
"""The factor by which a strong row's score exceeds the penalty, or the score of a weak row."""
TRUST_IN_K = 4.0
"""A given k is taken as right at odds of 50 to 1."""
CLEAR_GAP = 4.0
"""Rows that explain this many times as much as the next end a count, whatever the noise is."""
BACKGROUND_ROWS = 4
"""So many rows of much the same size are a background, and not a few weak sources."""
HIDDEN_ROWS, FADING = 4.5, 2.5
"""Standard deviations by which the rows left out must together exceed noise, to send `auto` after
them, and to tip a count that is in doubt already. Noise passes the second one time in 160."""
FEW_DEGREES = 100
"""With fewer degrees of freedom in the residual, a search can find rows that fit it by luck."""
FEW_SIGNALS = 10
"""With fewer, a row's score is too coarse to tell one true row from many that overfit."""

# How sure

SURE = 0.98
"""`converged` needs this probability for each row, so that at most 2% of such answers are wrong."""
SUSPICIOUS = 0.05
"""A further row of this probability prevents `converged`. Noise gives one in 1 problem of 30."""
CREDIBLE = 0.95
"""The probability that a credible set holds its source."""
NEGLIGIBLE = -12.0
"""The score of a rival, of which even ten thousand add up to little."""

# Leakage between columns

MAIN_LOBE = 0.5
"""The coherence from which two columns compete for one source: the main lobe of an array."""
FINE_GRID = 0.8
"""The coherence of neighbouring columns from which a source can lie between them."""
NEIGHBOURS, SMOOTH = 6, 0.1
"""On a grid, so many neighbours give a column to this share of what the nearest alone misses."""
ERROR_IN_A = 0.04
"""On a grid, what calibration and reflections may add to a column, relative to its norm.

Without this allowance, the strongest of a source's faint reflections counts as another source.
"""

POSITION_SETTLED = 0.005
"""The gain, for each source, of a step that moves it by a tenth of its error."""

# Faults of an instrument

GROSS = 9.0
"""The ratio of variances from which a sensor or signal is called noisy: 3 in amplitude."""
FAULTY_SHARE = 0.3
"""Faults that hold less of the residual's energy raise the error of X by under a fifth."""
NOISE_SETTLED = 0.3
"""A change in the logarithm of a variance that costs under 1% of the efficiency."""

# Limits of work. They are counted and not timed, so that results repeat.

HTP_ITERATIONS, HTP_PROGRESS = 20, 0.92
"""M-HTP ends once a step leaves this much of the residual: by then single moves do better."""
FEW_ROWS = 12
"""Up to which every swap is tried before a row is added."""
MOST_MOVES = 100
"""In one climb. Moves come in batches, so this is reached only where nothing settles."""
NOISE_ROUNDS = 10
"""Of rows and noise in turn. A gross sensor's variance moves by orders of magnitude in each."""
FILLING_STEPS = 100
"""Of conjugate gradients, which need many only where a signal has barely k readings."""
VIEW_MARGIN = 60
"""Nats, or about eight rows. A view of Y further behind the best lacks some of the signal."""
SWEEPS = 150
"""Over the variances of all rows. Exact fits with k near m take the most."""
SHRINKAGE_STEPS = 20
"""For the posterior mean of a compressible X. Each is one sweep over all rows."""
SWEEPS_SETTLED = 0.01
"""The share of the fit that still moves between rows when the sweeps end."""
MAX_EXPONENT = 2.5
"""The power of MacKay's step for a row that is still open. More would overshoot."""
SHORTLIST = 16
"""The moves of each kind that get a non-negative fit of their own. Many signals allow fewer."""
SAMPLED_SIGNALS = 300
"""Of very many, for the search under that constraint. They give a row's share to a tenth."""
POSITION_STEPS, POSITION_ROUNDS = 20, 5
"""Of Gauss-Newton, which needs many only as two sources merge; and of it and the search in turn."""
SMALL_PROBLEM, TINY_PROBLEM = 1e8, 1.5e7
"""The multiplications of a sweep, up to which ten and a hundred take about a tenth of a second."""
LARGE_ITERATIONS, LARGE_ROUNDS, LARGE_SETTLED = 300, 8, 1e-4
"""For an operator: steps in a descent, descents, and the fall of the residual that ends one."""
