"""Array types, hashing, compiling and the machine. It knows nothing of graphs or rows."""
