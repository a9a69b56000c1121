"""Ephemerides."""
