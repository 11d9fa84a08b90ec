"""The long-running parts: the operator, the worker and the subscriber."""
