"""A graph is a sketch with its stages and its doubts, and a shard has one for each key. Neither knows offsets."""
