"""Faults at random under load, and an independent judge of what was published. docs/soak.md has the method."""
