"""`sparsiflow compile`, its list of signatures, and the choice among portable kernels. tests/live runs them all."""

import inspect
import platform
import shutil
import subprocess
import sys

import llvmlite.binding
import pytest

from sparsiflow.kernels import listed
from sparsiflow_sketches.base.portable import TARGETS, targets_for
from tests.support.shell import ROOT, environment
from tests.support.signatures import all_kernels

ONE_KERNEL = "[sparsiflow_sketches.graph.dense_cores]\n_count_ends(int32[:], int32[:], int32[:])\n"
CALL = """
import numpy as np
from sparsiflow_sketches.graph.dense_cores import _count_ends
degree = np.zeros(3, np.{0})
_count_ends(np.int32([0, 1]), np.int32([1, 2]), degree)
assert list(degree) == [1, 2, 1]
print("compiled" if _count_ends.stats.cache_misses else "loaded")
"""


def test_every_kernel_is_listed_with_a_type_for_each_argument():
    assert {kernel for kernel, _ in listed()} == set(all_kernels())
    for kernel, signature in listed():
        assert len(signature) == len(inspect.signature(kernel.py_func).parameters), kernel


@pytest.mark.skipif(platform.machine() != "x86_64", reason="other architectures have one target")
def test_a_processor_gets_no_target_that_needs_a_feature_which_it_lacks():
    newest = dict.fromkeys(TARGETS["x86-64-v3"], True)
    assert targets_for(newest) == ["x86-64-v3", "generic"]
    for feature in ("avx2", "bmi2", "fma", "xsave"):
        assert targets_for(newest | {feature: False}) == ["generic"]
    assert targets_for({}) == ["generic"]
    assert newest.keys() <= llvmlite.binding.get_host_cpu_features().keys()


class Install:
    """A copy of both packages, which lists one kernel so that it compiles quickly."""

    def __init__(self, folder):
        self.folder, self.site, self.cache = folder, folder / "site", folder / "cache"
        for name in ("operator", "sketches"):
            shutil.copytree(ROOT / name, self.site, dirs_exist_ok=True, ignore=shutil.ignore_patterns("__pycache__"))
        (self.site / "sparsiflow" / "kernels.txt").write_text(ONE_KERNEL)

    def python(self, *arguments, **variables):
        variables = environment(**{"PYTHONPATH": self.site, "NUMBA_CACHE_DIR": self.cache} | variables)
        options = {"cwd": self.folder, "env": variables, "capture_output": True, "text": True, "check": False}
        done = subprocess.run([sys.executable, *arguments], **options)
        return done.stdout + done.stderr

    def compile(self, *flags, **variables):
        return self.python("-m", "sparsiflow", "compile", *flags, **variables)

    def call(self, kind="int32", **variables):
        return self.python("-c", CALL.format(kind), **variables).strip()


@pytest.fixture
def install(tmp_path):
    return Install(tmp_path)


def test_a_later_process_loads_what_was_compiled(install):
    assert "1 had to be compiled" in install.compile()
    assert install.call() == "loaded"


def test_portable_kernels_serve_until_the_source_changes(install):
    assert "generic" in install.compile("--portable")
    assert install.call() == "loaded"
    assert install.call(NUMBA_ENABLE_AVX=0) == "loaded"
    assert not list(install.folder.rglob("*.nbc"))
    assert install.call("int64") == "compiled"
    with (install.site / "sparsiflow_sketches" / "base" / "hashing.py").open("a") as other_file:
        other_file.write("# an upgrade\n")
    assert install.call() == "compiled"


def test_it_refuses_where_nothing_can_be_kept(install):
    """A file stands wherever a folder would go, which unlike permissions stops root too."""
    for path in [install.cache, *(package.with_name("__pycache__") for package in install.site.rglob("__init__.py"))]:
        path.touch()
    assert "error: no folder can hold the kernels" in install.compile(HOME=install.cache, XDG_CACHE_HOME=install.cache)
    assert "error: cannot write the kernels to" in install.compile("--portable")
