"""Finds the signatures that kernels have been compiled for, and that kernels.txt lacks.

`make test` ends with `python -m tests.support.signatures`. By then numba's cache holds every signature that any test
has used in any process. It prints the lines to add.
"""

import re
import sys
from importlib import import_module

from numba import types

from sparsiflow.kernels import listed
from tests.support.shell import ROOT


def all_kernels():
    """Every function under `@kernel`, found in the source."""
    for folder in (ROOT / "sketches", ROOT / "operator"):
        for path in sorted(folder.rglob("*.py")):
            for name in re.findall(r"^ *@(?:\w+\.)?kernel\s+def (\w+)", path.read_text("utf-8"), re.MULTILINE):
                module = ".".join(path.relative_to(folder).with_suffix("").parts).removesuffix(".__init__")
                yield getattr(import_module(module), name)


def spelt(kind):
    if isinstance(kind, types.BaseTuple):
        name = kind.instance_class.__name__ if isinstance(kind, types.BaseNamedTuple) else ""
        return f"{name}({', '.join(map(spelt, kind))})"
    if isinstance(kind, types.Array) and kind.layout == "C" and kind.aligned:
        return f"{'' if kind.mutable else 'const '}{kind.dtype}[{','.join(':' * kind.ndim)}]"
    return str(kind)


def unlisted():
    """The missing lines of kernels.txt, under their modules."""
    known, modules = set(listed()), {}
    for kernel in all_kernels():
        for signature in {key[0] for key in kernel._cache._cache_file._load_index()}:
            if (kernel, signature) not in known:
                line = f"{kernel.__name__}({', '.join(map(spelt, signature))})\n"
                modules.setdefault(kernel.__module__, []).append(line)
    return "\n".join(f"[{module}]\n{''.join(sorted(lines))}" for module, lines in modules.items())


if __name__ == "__main__":
    if missing := unlisted():
        sys.exit(f"Add these to operator/sparsiflow/kernels.txt, or make the callers pass listed types:\n\n{missing}")
