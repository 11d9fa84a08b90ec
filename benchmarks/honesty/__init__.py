"""Whether `meets_epsilon: true` holds, over graph families chosen to hurt. Run `python -m benchmarks.honesty`."""
