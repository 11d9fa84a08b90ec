"""How kernels are compiled: on first use, cached where a folder can be written, with one notice."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL."""
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))
    except RuntimeError:  # a read-only install and no home folder: compile in every process
        _Notice.outlook = "no folder can hold their cache, so set NUMBA_CACHE_DIR to one that can be written"
        return cast(Function, numba.njit(nogil=True, error_model="numpy")(function))


def inline(function: Function) -> Function:
    """Compile a small function that only kernels call."""
    options = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(error_model="numpy", **options)(function))


class _Notice(event.Listener):  # type: ignore[misc]
    given = False
    outlook = "later runs find them cached"

    def on_start(self, started: Any) -> None:
        if not self.given and started.data["dispatcher"].py_func.__module__.startswith("sparsiflow"):
            self.given = True
            logging.getLogger("sparsiflow").info("compiling kernels on first use; %s", self.outlook)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Notice())
