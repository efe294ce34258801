"""Reads tables from text files and workbooks. `delimited.py` is the way in."""
