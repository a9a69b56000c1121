"""The true world, and the noisy data that it gives."""
