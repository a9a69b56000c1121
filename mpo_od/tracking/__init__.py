"""Light time, Doppler and visibility."""
