"""Kernels that were compiled ahead for whole families of processors, as a container image needs them.

Numba's own cache serves one model of processor, and only from a folder that can be written. Portable kernels lie beside
the code and are only read. They stand behind that cache: a kernel that is in neither is compiled as usual.
"""

import hashlib
import inspect
import pickle
import platform
import sys
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
import numpy as np
from numba.core import serialize
from numba.core.compiler import CompileResult

FOLDER = Path(__file__).with_name("__pycache__") / "portable"

# Levels of the x86-64 ABI, in LLVM's names of features. The fourth, with AVX-512, is hardly faster than the third.
_V2 = {"cx16", "sahf", "popcnt", "sse3", "sse4.1", "sse4.2", "ssse3"}
_V3 = _V2 | {"avx", "avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe", "xsave"}
_X86 = {"x86-64-v3": _V3} if platform.machine().lower() in ("x86_64", "amd64") else {}
TARGETS: dict[str, set[str]] = {**_X86, "generic": set()}
"""The families of this architecture, the fastest first, each with the features that its code may use."""


def targets_for(features: Mapping[str, bool]) -> list[str]:
    """The targets whose code a processor with these features can run, the fastest first."""
    return [target for target, needed in TARGETS.items() if all(features.get(name) for name in needed)]


def offer(kernel: Any) -> None:
    """Lets a kernel load its portable code, if this install has any."""
    if _own_folder() and numba.extending.is_jitted(kernel):
        kernel._cache = _Fallback(kernel._cache, kernel.py_func)


def save(kernel: Any, signature: tuple[Any, ...], folder: Path) -> None:
    """Writes the code that this process has compiled, for the target in NUMBA_CPU_NAME."""
    code = serialize.dumps(kernel.overloads[signature]._reduce())
    (folder / _file_name(kernel.py_func, signature)).write_bytes(code)


class _Fallback:
    """Stands in for a kernel's cache, and answers with portable code where that has none."""

    def __init__(self, usual: Any, function: Any) -> None:
        self._usual, self._function = usual, function

    def __getattr__(self, name: str) -> Any:
        return getattr(self._usual, name)

    def load_overload(self, signature: tuple[Any, ...], context: Any) -> Any:
        if (found := self._usual.load_overload(signature, context)) is not None:
            return found
        try:
            code = Path(str(_own_folder()), _file_name(self._function, signature)).read_bytes()
        except OSError:
            return None
        context.refresh()
        return CompileResult._rebuild(context, *pickle.loads(code))


@cache
def _own_folder() -> Path | None:
    """The folder of the fastest target that this processor runs. Numba's own switches narrow the choice."""
    if not FOLDER.is_dir():
        return None
    try:
        features = llvmlite.binding.get_host_cpu_features() if numba.config.ENABLE_AVX else {}
    except RuntimeError:  # LLVM cannot tell on every system
        features = {}
    folders = (FOLDER / target for target in targets_for(features) if numba.config.CPU_NAME in (None, target))
    return next(filter(Path.is_dir, folders), None)


def _file_name(function: Any, signature: tuple[Any, ...]) -> str:
    """A name that changes with all that the code depends on, so that code from before an upgrade is never found."""
    versions = sys.version_info[:2], platform.machine(), numba.__version__, llvmlite.__version__, np.__version__
    digest = hashlib.sha256(repr((versions, function.__module__, signature)).encode())
    digest.update(_package_digest() + Path(inspect.getfile(function)).read_bytes())
    return f"{function.__name__}-{digest.hexdigest()[:32]}"


@cache
def _package_digest() -> bytes:
    """A kernel includes functions and constants from other files of this package."""
    return hashlib.sha256(b"".join(map(Path.read_bytes, sorted(Path(__file__).parents[1].rglob("*.py"))))).digest()
