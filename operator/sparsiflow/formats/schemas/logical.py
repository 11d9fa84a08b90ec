"""Decimals and timestamps of any encoding, as values that name the same vertices and times as their plain forms."""

from decimal import Decimal
from typing import Any

import numpy as np

_MAX_SCALE = 16383  # PostgreSQL's


def decimal(unscaled: bytes, scale: int) -> int | str:
    """An integer where it is whole and fits, else its digits, with no zeros at the end of a fraction."""
    if abs(scale) > _MAX_SCALE:
        raise ValueError(f"a decimal has the scale {scale}")
    text = f"{Decimal(f'{int.from_bytes(unscaled, signed=True)}e{-scale}'):f}"
    text = text.rstrip("0").removesuffix(".") if "." in text else text
    return int(text) if "." not in text and len(text) <= 18 else text


def moment(count: int, unit: Any) -> str:
    """In ISO 8601, which reads alike whatever --time-unit says. `unit` is NumPy's."""
    return str(np.datetime64(count, unit)) + ("" if unit == "D" else "Z")
