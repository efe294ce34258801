"""Expands a spec into checked cells, before any work. `plan.py` is the way in."""
