"""Reads and writes files: arrays in the formats that people save, and safe replacement."""
