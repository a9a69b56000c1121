"""The spacecraft: its plates, its attitude and its accelerometer."""
