"""Keeps X at zero or above: `fit.py` scores a support under that constraint, for `search.py`."""
