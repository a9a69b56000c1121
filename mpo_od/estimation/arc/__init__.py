"""Step 1: fit one arc, and eliminate its local parameters."""
