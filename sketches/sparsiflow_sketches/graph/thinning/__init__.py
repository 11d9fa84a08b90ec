"""Sparsifies a graph that is held in memory, by sampling on effective resistance. It knows nothing of sketches."""
