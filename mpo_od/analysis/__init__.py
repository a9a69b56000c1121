"""What a solution says, and how it compares with a known truth."""
