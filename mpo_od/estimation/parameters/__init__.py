"""Which parameters there are, and the role of each."""
