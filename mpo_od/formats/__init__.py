"""Outside standards, by what they hold. Readers return plain values."""
