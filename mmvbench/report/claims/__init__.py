"""Decides a spec's claims, and puts the verdicts into words."""
