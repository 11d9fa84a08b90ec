"""What workers write and the operator merges."""

from .packing import pack, unpack

__all__ = ["pack", "unpack"]
