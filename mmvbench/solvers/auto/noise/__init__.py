"""How the second pass learns the noise, and fills in the entries of Y that do not count."""
