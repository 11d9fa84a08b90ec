"""The checkpoints of many graphs, as objects that never change. docs/formats.md has the layout.

`format` says what is stored, `packs` reads and writes it, and `archive` decides what a commit keeps and deletes.
"""
