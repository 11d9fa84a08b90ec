"""The sparsifier, its report and its structure."""
