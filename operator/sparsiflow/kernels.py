"""Compiles every kernel before its first use, with the signatures that kernels.txt lists.

No kernel is run, so a machine can compile for processors that are newer than its own.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

from numba import config, types

from sparsiflow_sketches.base import jit, portable
from sparsiflow_sketches.errors import SparsiflowError

SIGNATURES = Path(__file__).with_suffix(".txt")

_TOKEN = re.compile(r"(?P<tuple>\w*)\(|\)|(?P<const>const )?(?P<number>\w+)(?P<axes>\[[:,]+\])?")


def listed() -> Iterator[tuple[Any, tuple[Any, ...]]]:
    """Each kernel with the types of its arguments, once for each of its signatures."""
    for line in SIGNATURES.read_text("utf-8").splitlines():
        if line.startswith("["):
            module = import_module(line.strip("[]"))
        elif line and not line.startswith("#"):
            name, _, arguments = line.partition("(")
            yield getattr(module, name), tuple(_types(_TOKEN.finditer(arguments), module))


def _types(tokens: Iterator[re.Match[str]], module: ModuleType) -> Iterator[Any]:
    """Reads types up to the closing bracket."""
    while (token := next(tokens))[0] != ")":
        if token["number"] is None:
            named = getattr(module, token["tuple"]) if token["tuple"] else None
            yield types.BaseTuple.from_types(list(_types(tokens, module)), named)
        else:
            number = types.boolean if token["number"] == "bool" else getattr(types, token["number"])
            axes = token["axes"]
            yield types.Array(number, axes.count(":"), "C", readonly=bool(token["const"])) if axes else number


def compile_here() -> str:
    """Fills numba's cache for this processor, and says what it did."""
    _require_compiler()
    jit.compile_quietly()
    wanted, compiled = list(listed()), 0
    for kernel, signature in wanted:
        kernel.compile(signature)
        if kernel.stats.cache_misses[signature]:
            if kernel.stats.cache_path is None:
                raise SparsiflowError("no folder can hold the kernels; set NUMBA_CACHE_DIR to one that can be written")
            compiled += 1
    return f"{len(wanted)} kernels are ready, of which {compiled} had to be compiled"


def compile_portable() -> str:
    """Puts kernels for every target beside the code, and says what it did."""
    _require_compiler()
    try:
        if portable.FOLDER.exists():
            shutil.rmtree(portable.FOLDER)  # or the compiling processes would load from it
        portable.FOLDER.parent.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=portable.FOLDER.parent) as work, ThreadPoolExecutor() as pool:
            list(pool.map(partial(_compile_in_child, Path(work)), portable.TARGETS))
            Path(work, "done").rename(portable.FOLDER)  # whole or not at all
    except OSError as error:
        raise SparsiflowError(f"cannot write the kernels to {portable.FOLDER}: {error.strerror}") from error
    return f"compiled the kernels for {', '.join(portable.TARGETS)} into {portable.FOLDER}"


def _require_compiler() -> None:
    if config.DISABLE_JIT:
        raise SparsiflowError("nothing can be compiled while NUMBA_DISABLE_JIT is set")


def _compile_in_child(work: Path, target: str) -> None:
    """Numba fixes its target at the start of a process, so each target takes one."""
    (folder := work / "done" / target).mkdir(parents=True)
    variables = {"NUMBA_CPU_NAME": target, "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": str(work / target)}
    command = [sys.executable, "-P", "-m", __name__, str(folder)]
    done = subprocess.run(command, env=os.environ | variables, capture_output=True, text=True, check=False)
    if done.returncode:
        cause = done.stderr.strip().rpartition("\n")[2] or f"its process ended with {done.returncode}"
        raise SparsiflowError(f"cannot compile the kernels for {target}: {cause}")


def _save_all(folder: Path) -> None:
    for kernel, signature in listed():
        kernel.compile(signature)
        portable.save(kernel, signature, folder)


if __name__ == "__main__":
    _save_all(Path(sys.argv[1]))
