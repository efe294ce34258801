"""The paper's two algorithms as Numba loops. Only `engine="compiled"` imports this."""
