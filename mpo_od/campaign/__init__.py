"""Scenarios, run directories and the jobs that fill them."""
