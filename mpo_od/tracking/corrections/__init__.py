"""Small additions to a signal's path: `base` says what a correction must provide."""
