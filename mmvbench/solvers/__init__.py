"""Arrays in, Result out: no files and no printing."""
