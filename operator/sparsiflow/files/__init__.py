"""Files of updates in, files of results out. docs/files.md gives the rules.

A text file passes through `source` (bytes to blocks of lines), `sniff` and `roles` (what its first lines say),
`table` (cells) and `values` (columns). `reading` and `writing` are the two doors.
"""
