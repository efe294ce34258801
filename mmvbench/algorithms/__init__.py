"""One file per algorithm. Each is a generator that yields its next iterate."""
