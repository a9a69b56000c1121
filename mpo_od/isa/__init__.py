"""The accelerometer on its own: unexpected accelerations."""
