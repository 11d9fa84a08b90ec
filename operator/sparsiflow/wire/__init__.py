"""What sparsiflow writes to topics: results, deltas and dead letters. schemas/ describes them for any language."""
