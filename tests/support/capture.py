"""A real PostgreSQL, Kafka Connect with Debezium, and Apicurio's schema registry, all on 127.0.0.1."""

import hashlib
import os
import shutil
import subprocess
import tarfile
import tempfile
from contextlib import contextmanager
from pathlib import Path
from urllib.request import urlopen

from .broker import HOST, free_port
from .pipeline import until

POM = Path(__file__).with_name("capture-pom.xml")
REGISTRY = "io.apicurio:apicurio-registry-app:2.3.1.Final:tar.gz:all"
PATIENCE = 400

_JAVA = ["java", "-Xmx400m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-Djava.net.preferIPv4Stack=true"]
_NO_KAFKA = "-DexcludeGroupIds=org.apache.kafka,org.slf4j"  # a plugin must use Connect's own


def postgres_programs():
    found = [*map(Path, filter(None, [shutil.which("initdb")])), *Path("/usr/lib/postgresql").glob("*/bin/initdb")]
    return found[0].resolve().parent if found else None


def jars():
    """Fetched once by Maven into the user's cache folder."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "sparsiflow"
    folder = cache / f"capture-{hashlib.sha256(POM.read_bytes() + REGISTRY.encode()).hexdigest()[:12]}"
    if not folder.is_dir():
        cache.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=cache) as work:
            _fetch(Path(work))
            Path(work, "all").rename(folder)  # whole or not at all
    return folder


def _fetch(work):
    def maven(*arguments):
        subprocess.run(["mvn", "--batch-mode", "--quiet", *arguments], cwd=work, check=True, timeout=1800)

    shutil.copy(POM, work / "pom.xml")
    maven("-Pconnect", "dependency:copy-dependencies", f"-DoutputDirectory={work}/all/connect")
    for plugin in ("debezium", "avro"):
        maven(
            f"-P{plugin}", "dependency:copy-dependencies", f"-DoutputDirectory={work}/all/plugins/{plugin}", _NO_KAFKA
        )
    maven("dependency:copy", f"-Dartifact={REGISTRY}", f"-DoutputDirectory={work}")
    with tarfile.open(next(work.glob("*.tar.gz"))) as archive:
        archive.extractall(work / "all/registry", filter="data")


class Postgres:
    def __init__(self, port):
        self.port = port

    def sql(self, text):
        """The rows of its results."""
        flags = ["-XqAt", "-h", HOST, "-p", str(self.port), "-U", "postgres", "-v", "ON_ERROR_STOP=1"]
        done = subprocess.run([postgres_programs() / "psql", *flags], input=text, capture_output=True, text=True)
        assert not done.returncode, done.stderr
        return [line.split("|") for line in done.stdout.splitlines()]


@contextmanager
def postgres():
    """It will not run as root, and another user cannot enter pytest's folders."""
    user, port = "nobody" if os.geteuid() == 0 else None, free_port()
    with tempfile.TemporaryDirectory(prefix="sparsiflow-postgres-") as folder:

        def run(program, *arguments):
            command = [postgres_programs() / program, "-D", "data", *arguments]
            subprocess.run(command, cwd=folder, user=user, check=True, stdout=subprocess.DEVNULL)

        if user:
            shutil.chown(folder, user)
        run("initdb", "-U", "postgres", "-A", "trust", "-E", "UTF8", "--locale=C", "--no-sync")
        limits = "-c max_replication_slots=30 -c max_wal_senders=30 -c max_prepared_transactions=2"
        options = f"-h {HOST} -p {port} -k '' -c wal_level=logical -c fsync=off {limits}"
        run("pg_ctl", "start", "-l", "log", "-t", str(PATIENCE), "-o", options)
        try:
            yield Postgres(port)
        finally:
            run("pg_ctl", "stop", "-m", "immediate")


@contextmanager
def _java(log, *arguments):
    with log.open("ab") as file, subprocess.Popen([*_JAVA, *arguments], stdout=file, stderr=file) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def apicurio(folder):
    """Its address. Confluent's API is under /apis/ccompat/v6."""

    def answers():
        assert process.poll() is None, (folder / "registry.log").read_text()[-3000:]
        try:
            with urlopen(f"{url}/apis/ccompat/v6/subjects", timeout=10):
                return True
        except OSError:
            return False

    url, runner = f"http://{HOST}:{(port := free_port())}", next(jars().glob("registry/**/*runner.jar"))
    flags = [f"-Dquarkus.http.host={HOST}", f"-Dquarkus.http.port={port}", "-jar", runner]
    with _java(folder / "registry.log", *flags) as process:
        until(answers, PATIENCE)
        yield url


@contextmanager
def connect(folder, servers, connectors):
    """Kafka Connect, standalone. It saves its offsets in `folder` at a clean stop alone, and is killed at the end."""
    converter = "org.apache.kafka.connect.json.JsonConverter"
    worker = {
        "bootstrap.servers": servers,
        "listeners": f"http://{HOST}:{free_port()}",
        "key.converter": converter,
        "value.converter": converter,
        "plugin.path": jars() / "plugins",
        "offset.storage.file.filename": folder / "offsets",
        "offset.flush.interval.ms": 3_600_000,
        "task.shutdown.graceful.timeout.ms": 60_000,
    }
    files = [folder / f"{at}.properties" for at in range(1 + len(connectors))]
    for file, properties in zip(files, [worker, *connectors], strict=True):
        file.write_text("".join(f"{key}={value}\n" for key, value in properties.items()))
    main = ["-cp", jars() / "connect/*", "org.apache.kafka.connect.cli.ConnectStandalone"]
    with _java(folder / "connect.log", *main, *files) as process:
        yield process
