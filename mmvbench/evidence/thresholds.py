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
LEAST_VARIANCE = 1e-30
"""Keeps the ridge of a vanishing row, 1 / variance, finite."""
NO_NOISE = 1e-9
"""A residual below this share of Y's energy is due to LEAST_NOISE, and not to the instrument."""
EXACT_FIT_RATIO = 1e8
"""In an exact fit, dropping any needed row raises the residual's energy by at least this factor.

Nearly m rows can fit noise down to rounding too, but each of them then gains far less.
"""
_RESIDUAL_PER_TOL = 50
"""A rule on the change of X stops while the residual is still up to this times the tolerance."""
_LOOSEST_EXACT = 1e-3
"""That allowance never raises the level beyond this relative residual. Found by trial."""


def exact_level(tol: float) -> float:
    """The relative residual up to which a fit is as close as was asked for."""
    allowed = min(_RESIDUAL_PER_TOL * tol, max(tol, _LOOSEST_EXACT))
    return max(allowed, ROUNDING)


# How many rows

FALSE_ALARM = 1e-3
"""The share of clean problems in which noise may pass for one more row, or for a fault."""
VARIANCE_PENALTY = 2.5
"""What a fitted variance must add to the log-likelihood. Found by trial."""
_DETECTION_MARGIN = 4.5
"""The best of n rows of noise scores this much above log n with about the chance FALSE_ALARM."""
_LEAST_DETECTION_MARGIN = 1
"""It scores this much above log n about one time in thirty."""
_ODDS_PER_WEAK_ROW = 6
"""Each weak row that was found adds this times the usual odds of another. Found by trial."""
_TRUE_ODDS_PER_WEAK_ROW = 50
"""The same without any caution, for the probabilities. It was fitted to how often rows are true."""
STRONG = 3.0
"""The factor by which a strong row's score exceeds the penalty, or the score of a weak row.

Found by trial.
"""
TRUST_IN_K = 4.0
"""A given k is taken as right at odds of about 50 to 1, of which this is the logarithm."""
BACKGROUND_ROWS = 4
"""So many rows of much the same size are a background, not a few weak sources. Found by trial."""
HIDDEN_ROWS = 4.5
"""If the rows left out together exceed noise by so many standard deviations, `auto` seeks more.

Found by trial.
"""
FADING = 2.5
"""From so many, `auto` takes X as compressible if the count is in doubt already.

Noise passes this one time in 160.
"""
MOST_ROWS_PER_SIGNAL = 4
"""The covariance of the signals cannot single out more rows than this for each. Found by trial."""
FEW_DEGREES = 100
"""With fewer residual degrees of freedom, a search can find rows that fit by chance.

They are counted in complex entries, of which a real one is half. Found by trial.
"""


def row_penalty(n: int) -> float:
    """What a row must add to the log-likelihood: log n for its place, and more for its variance."""
    return log(n) + VARIANCE_PENALTY


def detection_threshold(n: int, weak_rows: Array | float) -> Array:
    """The score from which a row is kept. It is cautious, as a false row does more harm.

    Beside strong rows only, a faint one is unlikely, and the threshold is log n + 4.5. Each weak
    row that was found makes another likelier, and the threshold falls as far as log n + 1.
    """
    margin = _DETECTION_MARGIN - np.log1p(_ODDS_PER_WEAK_ROW * weak_rows)
    return log(n) + np.maximum(margin, _LEAST_DETECTION_MARGIN)


def even_odds_score(n: int, weak_rows: Array | float) -> Array:
    """The score at which a row is as likely to be there as not.

    Beside strong rows only, it is the detection threshold. But where one weak row was found,
    others lie just below it, and the score soon falls to log n.
    """
    margin = _DETECTION_MARGIN - np.log1p(_TRUE_ODDS_PER_WEAK_ROW * weak_rows)
    return log(n) + np.maximum(margin, 0)


def strong_score(n: int) -> float:
    """The score from which a row is there in any reasonable model of the noise."""
    return STRONG * row_penalty(n)


# How sure

SURE = 0.98
"""`converged` needs this probability for each row, so that at most 2% of such answers are wrong."""
CLEAR_LEAD = log(SURE / (1 - SURE))
"""The log-odds from which one of two choices is sure."""
SUSPICIOUS = 0.05
"""A further row prevents `converged` from this probability on, by the detection threshold's odds.

Beside strong rows, noise gives one in 1 problem of 30.
"""
CREDIBLE = 0.95
"""The probability that a credible set holds its source."""
UNRELIABLE = 0.5
"""The most probability for a row of a fit that proves nothing. About half of such rows are true."""
ROUGH_NOISE = 2.5
"""Divides the scores behind the probabilities, in noise that follows the signal or is correlated.

Such noise is often an error in A, and its level along any one column is only roughly known. It was
fitted to how often rows are true.
"""
NEGLIGIBLE = -12.0
"""A rival with a lower score is ignored: even ten thousand of them add up to little."""

# Leakage between columns

MAIN_LOBE = 0.5
"""The coherence from which two columns compete for one source: the main lobe of an array."""
FINE_GRID = 0.8
"""The coherence of neighbouring columns from which a source can lie between them.

Found by trial.
"""
SMOOTH = 0.1
"""On a smooth grid, a column's neighbours miss less than this share of what the nearest alone does.

Found by trial.
"""

# Faults of an instrument

GROSS = 9.0
"""The ratio of variances from which a sensor or signal is called noisy: 3 in amplitude."""
FAULTY_SHARE = 0.3
"""Faults that hold less of the residual's energy raise the error of X by under a fifth."""
