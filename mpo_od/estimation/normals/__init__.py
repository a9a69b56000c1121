"""Step 2: stack, tie and solve the normal equations."""
