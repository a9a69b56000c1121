"""Multi-arc least squares, from the data that a real mission would have."""
