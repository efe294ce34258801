"""Runs the jobs, in processes on this machine or on a cluster. `execute.py` is the way in."""
