"""Linear algebra, operators and row-sparse matrices, which know nothing of any problem."""
