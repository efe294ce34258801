"""What the data say about a support: how many rows, and how sure."""
