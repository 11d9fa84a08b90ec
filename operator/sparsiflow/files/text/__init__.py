"""Text tables: `source` gives blocks of lines, `sniff` finds their layout, and `table` cuts them into columns.

`records` and `numbers` define in plain Python what a line and a number mean. `kernels` only speed up the plain cases.
"""
