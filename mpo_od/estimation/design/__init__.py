"""One arc's orbit and observations, and their partials."""
