"""Solvers that are written in MATLAB, and run in GNU Octave."""
