"""The default engine for graphs. docs/algorithm.md walks through it."""
