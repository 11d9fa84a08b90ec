"""The two ends that users run: sending updates, and subscribing to results."""
