"""One module for each force; `base` says what a force must provide."""
