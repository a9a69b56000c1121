"""What every force, signal correction and observable has in common."""
