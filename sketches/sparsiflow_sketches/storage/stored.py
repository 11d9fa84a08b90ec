"""Checks on what an opened envelope holds. Its checksum shows that it is whole, not that we wrote it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..base.hashing import choose_seed
from ..errors import CorruptDataError, SettingsError
from ..updates.options import Storage, check_options


def read_options(header: Mapping[str, Any], name: str) -> tuple[float, int, Storage]:
    """The epsilon, seed and storage of a stored sketch."""
    epsilon, seed, storage = header.get("epsilon", 0), header.get("seed"), header.get("storage", "auto")
    try:
        check_options(epsilon, storage)
        return epsilon, choose_seed(-1 if seed is None else seed), storage
    except SettingsError as error:
        raise CorruptDataError(f"the {name} is malformed: {error}") from error


def require_arrays(
    arrays: Mapping[str, Array], shapes: Mapping[str, tuple[int, ...]], dtype: type[np.generic], name: str
) -> None:
    for key, shape in shapes.items():
        if key not in arrays or arrays[key].shape != shape or arrays[key].dtype != dtype:
            raise CorruptDataError(f"the {name} is malformed: its array {key!r} does not fit its settings")
