"""The steps of a run: data, iterations, products."""
