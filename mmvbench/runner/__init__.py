"""Spec -> plan of trials -> execution -> result files."""
