"""Lets a module that has moved be imported, and unpickled from, where a release had it."""

import sys
from collections.abc import Mapping
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType


class _Forwarder(MetaPathFinder, Loader):
    def __init__(self, homes: Mapping[str, str]) -> None:
        self._homes = homes

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in self._homes else None

    def exec_module(self, module: ModuleType) -> None:
        """Both names then stand for one module, so classes and patches are shared."""
        sys.modules[module.__name__] = import_module(self._homes[module.__name__])


def forward(package: str, folders: Mapping[str, str]) -> None:
    """`folders` gives, for each package, the modules that went there from `package`, separated by spaces."""
    homes = {f"{package}.{name}": f"{folder}.{name}" for folder, names in folders.items() for name in names.split()}
    sys.meta_path.append(_Forwarder(homes))
