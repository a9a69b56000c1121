"""Numerical tools with no physics in them."""
