"""Short names for the array types that the kernels pass around."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Bools: TypeAlias = NDArray[np.bool_]
Bytes: TypeAlias = NDArray[np.uint8]
Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.signedinteger[Any]]
Words: TypeAlias = NDArray[np.uint64]


def read_only(array: Array, dtype: type[np.generic]) -> Array:
    """A contiguous read-only view. numba compiles a kernel anew for each layout, so inputs all take this one."""
    view = np.require(array, dtype, ["C", "A"]).view()
    view.setflags(write=False)
    return view
