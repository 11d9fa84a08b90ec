"""The envelope of everything that is stored, and the checks on what it holds."""
