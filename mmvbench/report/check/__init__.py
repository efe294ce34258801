"""`mmvbench check`: compares a run's tables and trials with those of a reference."""
