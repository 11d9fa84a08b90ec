"""The default engine for rows of a fixed dictionary (the paper's section 7). docs/rows.md walks through it."""
