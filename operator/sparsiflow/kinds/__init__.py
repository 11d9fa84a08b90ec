"""The built-in sketch kinds, found through entry points like any other."""
