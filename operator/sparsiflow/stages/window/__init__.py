"""`--window`: only recent events count. docs/windows.md gives the rules.

`stage` keeps the clock, and lets in the events that count. Under `--upsert` the table of keys remembers what is
inside, and for one graph among many `held` does. Otherwise the log does: `slides` says where events lie, `expiry`
decides when they leave, and `rereader` reads them again to take them out.
"""
