"""Whether a stored trial still holds: what it depended on, and whether that is unchanged."""
