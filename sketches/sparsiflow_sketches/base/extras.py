"""Libraries that only some features need, and how to get them."""

import re
import shlex
from importlib import metadata
from importlib.util import find_spec

from ..errors import SettingsError


def require_extra(module: str, extra: str) -> None:
    try:
        found = find_spec(module) is not None
    except ModuleNotFoundError:  # the package around it
        found = False
    if not found:
        raise SettingsError(f"this needs {module}: {install_advice(extra)}")


def install_advice(extra: str) -> str:
    """It names the extra's own libraries, which works however sparsiflow came: its name is on no index."""
    try:
        required = metadata.requires("sparsiflow") or []
    except metadata.PackageNotFoundError:
        required = []
    libraries = [line.partition(";")[0].strip() for line in required if re.search(rf"extra == ['\"]{extra}['\"]", line)]
    in_a_clone = f"in a clone of sparsiflow, pip install '.[{extra}]'"
    return f"pip install {shlex.join(libraries)}, or, {in_a_clone}" if libraries else in_a_clone
