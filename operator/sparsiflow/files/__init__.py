"""Files of updates in, files of results out. docs/files.md gives the rules.

`text` cuts bytes into rows of cells, and knows nothing of graphs. `reading` makes updates of those and of other
formats, `dictionary` makes a matrix, and `writing` saves a result.
"""
