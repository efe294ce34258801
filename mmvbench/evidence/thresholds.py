"""The thresholds by which any support is judged, each with its reason.

Scores are log-likelihoods, in nats. That of pure noise exceeds t with a probability of about
exp(-t) / sqrt(4 pi t). So the best of n such rows scores about log n - 2, give or take 1.3.
"""

from math import log

import numpy as np

from mmvbench.numerics.linalg import Array

# Exact fits

ROUNDING = 1e-11
"""A relative residual that is all rounding error, after sums of some thousand terms."""
IN_THE_SPAN = 1e-12
"""An atom with a smaller share of its energy outside a span lies in it (float32 leaves 1e-14)."""
LEAST_NOISE = 1e-13
"""The least noise in the likelihood, relative to the signal, so that Gram matrices are regular."""
NO_NOISE = 1e-9
"""A residual below this share of Y's energy is due to LEAST_NOISE, and not to the instrument."""
EXACT_FIT_RATIO = 1e8
"""In an exact fit, dropping any needed row raises the residual's energy by at least this factor.

Nearly m rows can fit noise down to rounding too, but each of them then gains far less.
"""


def exact_level(tol: float) -> float:
    """The relative residual up to which a fit is as close as was asked for.

    A rule on the change of X stops while the residual is still up to 50 times the tolerance.
    """
    return max(min(50 * tol, max(tol, 1e-3)), ROUNDING)


# How many rows

FALSE_ALARM = 1e-3
"""The share of clean problems in which noise may pass for one more row, or for a fault."""


VARIANCE_PENALTY = 2.5
"""What a fitted variance must add to the log-likelihood."""


def row_penalty(n: int) -> float:
    """What a row must add to the log-likelihood: log n for its place, and more for its variance."""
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
BACKGROUND_ROWS = 4
"""So many rows of much the same size are a background, and not a few weak sources."""
HIDDEN_ROWS, FADING = 4.5, 2.5
"""By how many standard deviations the rows left out must together exceed noise.

From the first, `auto` searches for more rows. From the second, which noise passes one time in 160,
it takes X as compressible if the count is in doubt already.
"""
FEW_DEGREES = 100
"""With fewer residual degrees of freedom, a search can find rows that fit by chance."""

# How sure

SURE = 0.98
"""`converged` needs this probability for each row, so that at most 2% of such answers are wrong."""
SUSPICIOUS = 0.05
"""A further row of this probability prevents `converged`. Noise gives one in 1 problem of 30."""
CREDIBLE = 0.95
"""The probability that a credible set holds its source."""
NEGLIGIBLE = -12.0
"""A rival with a lower score is ignored: even ten thousand of them add up to little."""

# Leakage between columns

MAIN_LOBE = 0.5
"""The coherence from which two columns compete for one source: the main lobe of an array."""
FINE_GRID = 0.8
"""The coherence of neighbouring columns from which a source can lie between them."""
NEIGHBOURS, SMOOTH = 6, 0.1
"""On a smooth grid, NEIGHBOURS columns predict another with SMOOTH times the nearest's error."""
ERROR_IN_A = 0.04
"""On a grid, what calibration and reflections may add to a column, relative to its norm.

Without this allowance, the strongest of a source's faint reflections counts as another source.
"""

# Faults of an instrument

GROSS = 9.0
"""The ratio of variances from which a sensor or signal is called noisy: 3 in amplitude."""
FAULTY_SHARE = 0.3
"""Faults that hold less of the residual's energy raise the error of X by under a fifth."""
