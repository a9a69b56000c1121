"""The noise models, the filter that carries them, and how their sizes are learned."""
