"""From a sketch's contents to a sparsifier. `recover.py` has the steps in order; docs/algorithm.md explains them."""
