"""Light time, the observables made of it, the media, and visibility."""
