"""What is measured: `base` says what an observable must provide."""
