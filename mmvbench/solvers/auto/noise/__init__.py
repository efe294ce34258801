"""How the second pass learns the noise from what a support leaves of Y.

Start with `learner.py`: it states the model of the noise, and how to add a term to it. Its
`NoiseLearner` estimates the growth with the signal (`growth.py`), outliers, a variance for each
sensor, a common mode, and the correlation down the rows (`correlation.py`). `imputation.py` fills
in the entries of Y that are missing or outliers, so that they do not count. `rivals.py` finds the
rows on which two models of the noise disagree.

The statistics behind the estimates are in `evidence/residual_tests.py`. What was learned is handed
on as a `Noise` (`model/whitening.py`). Noise that the caller states is removed before any of this,
by `model/given_noise.py`.
"""
