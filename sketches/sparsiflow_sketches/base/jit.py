"""How kernels are compiled: on first use, cached where a folder can be written, with one notice.

It also gives kernels three processor instructions that numba has no name for.
"""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils, event
from numba.extending import intrinsic

from . import portable

Function = TypeVar("Function", bound=Callable[..., Any])

_WORD, _INT = ir.IntType(64), ir.IntType(32)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL. List its signatures in sparsiflow's kernels.txt."""
    try:
        compiled = numba.njit(cache=True, nogil=True, error_model="numpy")(function)
    except RuntimeError:  # a read-only install and no home folder: compile in every process
        _Notice.outlook = "no folder can hold their cache, so set NUMBA_CACHE_DIR to one that can be written"
        compiled = numba.njit(nogil=True, error_model="numpy")(function)
    portable.offer(compiled)
    return cast(Function, compiled)


def inline(function: Function) -> Function:
    """Compile a small function that only kernels call."""
    options = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(error_model="numpy", **options)(function))


def compile_quietly() -> None:
    """Leaves out the notice, for a process whose purpose is to compile."""
    _Notice.given = True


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


def _high_product(_: Any, a: Any, b: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(argument, wide) for argument in arguments))
        return builder.trunc(builder.lshr(product, wide(64)), _WORD)

    return types.uint64(types.uint64, types.uint64), build


def _trailing_zeros(_: Any, word: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(0))

    return types.int64(types.uint64), build


def _prefetch(_: Any, array: Any, row: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        view = context.make_array(array)(context, builder, arguments[0])
        offset = builder.mul(arguments[1], builder.extract_value(view.strides, 0))
        address = builder.gep(builder.bitcast(view.data, cgutils.voidptr_t), [offset])
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT, _INT, _INT])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, _INT(0), _INT(3), _INT(1)])
        return context.get_dummy_value()

    return types.void(array, types.int64), build


high_product = intrinsic(_high_product)
"""The upper 64 bits of a 128-bit product. `high_product(hash, n)` spreads hashes evenly over 0 to n - 1."""
trailing_zeros = intrinsic(_trailing_zeros)
prefetch = intrinsic(_prefetch)
"""`prefetch(array, row)` starts to load the beginning of that row into the cache."""
