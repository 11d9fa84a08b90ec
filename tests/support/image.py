"""Builds our Dockerfile with Buildah, which needs no container engine and here pulls no image.

The base is a minimal Debian from apt's own mirror, and pip installs from wheels that this machine's pip has fetched.
Both are kept in the user's cache folder.
"""

import hashlib
import json
import os
import re
import signal
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

from tests.support.shell import ROOT, run

_CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "sparsiflow"
_PACKAGES = "python3,python3-venv,python-is-python3,passwd"
_BASE, _IMAGE = "localhost/base", "localhost/sparsiflow"
_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"


class Image:
    """The operator's image, in a store of its own under `folder`. Leaving the `with` block empties that store."""

    def __init__(self, folder):
        self._folder = folder
        self._buildah = ["buildah", "--root", str(folder / "store"), "--runroot", str(folder / "run")]
        self.config = {}

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.buildah("rm", "--all")
        self.buildah("rmi", "--all", "--force")

    def buildah(self, *arguments):
        return run(*self._buildah, *arguments, cwd=self._folder).strip()

    def build(self):
        system = _system()
        base = self.buildah("from", "scratch")
        self.buildah("copy", base, system, "/")
        (pip := self._folder / "pip.conf").write_text("[global]\nno-index = true\nfind-links = /wheels\n")
        self.buildah("copy", base, pip, "/etc/pip.conf")
        self.buildah("config", "--env", f"PATH={_PATH}", base)
        self.buildah("commit", "--rm", base, _BASE)
        local = ["--isolation=chroot", "--pull-never", f"--build-arg=BASE={_BASE}", f"-v={_wheels(system)}:/wheels:ro"]
        self.buildah("build", *local, "--target=operator", f"--tag={_IMAGE}", ROOT)
        self.config = json.loads(self.buildah("inspect", "--type=image", _IMAGE))["OCIv1"]["config"]

    def container(self):
        """Makes a container, and gives its name."""
        return self.buildah("from", "--pull-never", _IMAGE)

    def files(self, container):
        """The container's root, as a folder of this machine."""
        return Path(self.buildah("mount", container))

    def start(self, container, command, variables, volumes, user=None, **options):
        """Runs a command in the container, on this machine's network. `volumes` gives the folder for each path."""
        flags = [f"--env={name}={value}" for name, value in variables.items()]
        flags += [f"--volume={folder}:{target}" for target, folder in volumes.items()]
        flags += [f"--user={user}"] if user else []
        launcher = [*self._buildah, "run", "--isolation=chroot", *flags, container, "--"]
        return subprocess.Popen([*launcher, *command], stdin=subprocess.DEVNULL, **options)


def terminate(launcher):
    """Sends SIGTERM to the command that `Image.start` began. Buildah itself would answer that signal with a kill."""
    process = Path("/proc", str(launcher.pid))
    while "buildah" in (process / "exe").readlink().name:
        (child,) = (child for path in process.glob("task/*/children") for child in path.read_text().split())
        process = Path("/proc", child)
    os.kill(int(process.name), signal.SIGTERM)


def _system():
    """The folder of a minimal system of this machine's release, with Python."""
    release = re.search(r"^VERSION_CODENAME=(\w+)", Path("/etc/os-release").read_text(), re.MULTILINE)[1]

    def make(folder):
        query = ["apt-get", "indextargets", "--format=$(REPO_URI)", f"Release: {release}", "Component: main"]
        mirrors = run(*query, cwd=ROOT).split()
        assert mirrors, "apt knows no mirror; run apt-get update"
        run("debootstrap", "--variant=minbase", f"--include={_PACKAGES}", release, folder, mirrors[0], cwd=ROOT)
        for package in folder.glob("var/cache/apt/archives/*.deb"):
            package.unlink()

    return _cached("system", [release, _PACKAGES], make)


def _wheels(system):
    """The folder of all wheels that the Dockerfile's pip asks for."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    wanted = project["build-system"]["requires"] + project["project"]["dependencies"]
    for extra in re.search(r"pip install .*'\.\[(.*)\]'", (ROOT / "Dockerfile").read_text())[1].split(","):
        wanted += project["project"]["optional-dependencies"][extra]
    python = (system / "usr/bin/python3").readlink().name.removeprefix("python")
    download = [sys.executable, "-m", "pip", "download", "--only-binary=:all:", f"--python-version={python}", *wanted]
    return _cached("wheels", [python, wanted], lambda folder: run(*download, f"--dest={folder}", cwd=ROOT))


def _cached(name, inputs, make):
    folder = _CACHE / f"image-{name}-{hashlib.sha256(repr(inputs).encode()).hexdigest()[:12]}"
    if not folder.is_dir():
        _CACHE.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=_CACHE) as work:
            make(Path(work, name))
            Path(work, name).rename(folder)  # whole or not at all
    return folder
