"""Ranks the solvers on each problem, and tells which leads are more than chance."""
