"""The test suite. docs/development.md says how to run it."""
