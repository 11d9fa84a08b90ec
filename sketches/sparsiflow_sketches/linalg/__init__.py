"""Laplacians, their solver, their spectrum, and sampling."""
