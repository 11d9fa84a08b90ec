"""Apache Kafka's jars, fetched once by Maven into the user's cache folder."""

import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

POM = Path(__file__).with_name("pom.xml")


class BrokerError(Exception):
    """There is no broker to be had; the message says why."""


def classpath() -> str:
    if not shutil.which("java"):
        raise BrokerError("java (17 or later) is not installed")
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "sparsiflow"
    jars = cache / f"kafka-{hashlib.sha256(POM.read_bytes()).hexdigest()[:12]}"
    if not jars.is_dir():
        _fetch(jars)
    return str(jars / "*")


def _fetch(jars: Path) -> None:
    if not shutil.which("mvn"):
        raise BrokerError("Maven (mvn), which fetches Kafka's jars, is not installed")
    print(f"fetching Apache Kafka into {jars}", file=sys.stderr)
    jars.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=jars.parent) as work:
        shutil.copy(POM, work)
        command = ["mvn", "--batch-mode", "--quiet", "dependency:copy-dependencies", f"-DoutputDirectory={work}/jars"]
        done = subprocess.run(command, cwd=work, capture_output=True, text=True, timeout=900)
        if done.returncode:
            raise BrokerError(f"Maven could not fetch Kafka's jars: {(done.stdout + done.stderr)[:1000]}")
        try:
            Path(work, "jars").rename(jars)  # whole or not at all
        except OSError:
            if not jars.is_dir():  # else another process fetched them meanwhile
                raise
