"""Solvers by name: running and stopping the algorithms, `auto`, plugins, and the entry points."""
