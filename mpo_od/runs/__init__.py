"""Whole jobs: their directories, their steps, and where their tasks run."""
