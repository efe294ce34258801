"""Keeps finished trials, and writes the files of a result folder."""
