"""A user's SPICE kernels."""
