"""Arrays with labels on their axes, whether from a file or from a DataFrame."""
