"""The package's own HDF5 and JSON files."""
