"""Gravity fields: SHADR with its label, and ICGEM."""
