"""A real one-node Apache Kafka on 127.0.0.1, without Docker. `python -m tests.support.broker PORT` runs one."""

import base64
import random
import secrets
import signal
import socket
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from .jars import BrokerError, classpath

HOST = "127.0.0.1"
START_LIMIT = 180

ONE_NODE = {
    "node.id": 1,
    "process.roles": "broker,controller",
    "controller.listener.names": "CONTROLLER",
    "inter.broker.listener.name": "PLAINTEXT",
    "offsets.topic.replication.factor": 1,
    "offsets.topic.num.partitions": 1,
    "transaction.state.log.replication.factor": 1,
    "transaction.state.log.min.isr": 1,
    "transaction.state.log.num.partitions": 1,
    "transaction.abort.timed.out.transaction.cleanup.interval.ms": 1000,
    "group.initial.rebalance.delay.ms": 0,
    "group.min.session.timeout.ms": 1000,
}
"""What one node needs for transactions and groups, and shorter waits. Size limits stay at Kafka's defaults."""

_SMALL = {
    "log.cleaner.dedupe.buffer.size": 8 << 20,
    "log.index.size.max.bytes": 1 << 20,
    "num.io.threads": 2,
    "num.network.threads": 1,
    "background.threads": 2,
    # After a kill, the controller admits the broker again only when its old session has run out.
    "broker.heartbeat.interval.ms": 500,
    "broker.session.timeout.ms": 6000,
}
_JVM = ["-Xmx768m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData"]
_LOGGING = ["-Dorg.slf4j.simpleLogger.showDateTime=true", "-Djava.net.preferIPv4Stack=true"]
_given_ports: set[int] = set()


@dataclass(frozen=True)
class Login:
    """How to reach the listener with TLS and SCRAM (SHA-256 or SHA-512)."""

    address: str
    cafile: Path
    username: str
    password: str


class LocalBroker:
    """Keeps its data and ports over `stop`, `kill` and `start`. As a context manager it starts, and ends by a kill."""

    def __init__(
        self, folder: Path, port: int | None = None, *, secure: bool = False, properties: dict | None = None
    ) -> None:
        self.folder = folder
        self.log = folder / "broker.log"
        self._ports = [port or free_port(), free_port()]
        self.address = f"{HOST}:{self._ports[0]}"
        self.login = Login(f"{HOST}:{free_port()}", folder / "ca.pem", "ada", secrets.token_hex(12)) if secure else None
        self.java_options: list[str] = []
        self._properties = properties or {}
        self._process: subprocess.Popen | None = None

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()

    @property
    def running(self) -> bool:
        return self._process is not None and self._process.poll() is None

    def start(self) -> None:
        """Returns when the broker serves clients. Does nothing if it is running."""
        if self.running:
            return
        if not (self.folder / "data").exists():
            self._format()
        with self.log.open("ab") as log:
            since = log.tell()
            command = _java("kafka.Kafka", self.folder / "server.properties")
            command[1:1] = self.java_options
            self._process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        try:
            self._await_start(since)
        except BaseException:
            self.kill()
            raise

    def stop(self) -> None:
        """A clean shutdown."""
        self._end(signal.SIGTERM)

    def kill(self) -> None:
        self._end(signal.SIGKILL)

    def pause(self) -> None:
        self._process.send_signal(signal.SIGSTOP)

    def resume(self) -> None:
        self._process.send_signal(signal.SIGCONT)

    def restart(self, *, kill: bool = False) -> None:
        self._end(signal.SIGKILL if kill else signal.SIGTERM)
        self.start()

    def _end(self, how: signal.Signals) -> None:
        if self._process:
            self._process.send_signal(how)
            try:
                self._process.wait(60)
            finally:
                self._process.kill()

    def _await_start(self, since: int) -> None:
        deadline = time.monotonic() + START_LIMIT
        while b"Kafka Server started" not in (written := self.log.read_bytes()[since:]):
            if not self.running or time.monotonic() > deadline:
                raise BrokerError(f"the broker did not start:\n{written[-2000:].decode(errors='replace')}")
            time.sleep(0.1)

    def _format(self) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        properties = {**ONE_NODE, **_SMALL, "log.dirs": self.folder / "data", **self._network(), **self._properties}
        file = self.folder / "server.properties"
        file.write_text("".join(f"{key}={value}\n" for key, value in properties.items()))
        _run(_java("kafka.tools.StorageTool", "format", "-c", file, *self._format_flags()))

    def _network(self) -> dict:
        controller = f"{HOST}:{self._ports[1]}"
        listeners = f"PLAINTEXT://{self.address},CONTROLLER://{controller}"
        listeners += f",SASL_SSL://{self.login.address}" if self.login else ""
        return {
            "listeners": listeners,
            "advertised.listeners": listeners,
            "controller.quorum.bootstrap.servers": controller,
            **(_secure_listener(self.login) if self.login else {}),
        }

    def _format_flags(self) -> list[str]:
        users = [
            f"--add-scram=SCRAM-SHA-{bits}=[name={self.login.username},password={self.login.password}]"
            for bits in ((256, 512) if self.login else ())
        ]
        return ["--standalone", "-t", cluster_id(), *users]


def cluster_id() -> str:
    return base64.b64encode(secrets.token_hex(8).encode()).decode().rstrip("=")


def free_port() -> int:
    """Below the ports that the kernel gives to clients, so that none takes it while the broker is down."""
    while (port := random.SystemRandom().randrange(15_000, 32_000)) in _given_ports or not _is_free(port):
        pass
    _given_ports.add(port)
    return port


def _is_free(port: int) -> bool:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((HOST, port))
        except OSError:
            return False
    return True


def _secure_listener(login: Login) -> dict:
    """Makes a self-signed certificate, and gives the properties that use it."""
    store, password = login.cafile.with_name("broker.p12"), secrets.token_hex(12)
    keytool = ["keytool", "-alias", "broker", "-keystore", str(store), "-storepass", password]
    names = ["-dname", "CN=localhost", "-ext", f"SAN=ip:{HOST},dns:localhost", "-ext", "BC=ca:true"]
    _run([*keytool, "-genkeypair", "-keyalg", "EC", "-ext", "KU=digitalSignature,keyCertSign", *names])
    _run([*keytool, "-exportcert", "-rfc", "-file", str(login.cafile)])
    module = "org.apache.kafka.common.security.scram.ScramLoginModule required;"
    return {
        "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,SASL_SSL:SASL_SSL",
        "ssl.keystore.type": "PKCS12",
        "ssl.keystore.location": store,
        "ssl.keystore.password": password,
        "sasl.enabled.mechanisms": "SCRAM-SHA-256,SCRAM-SHA-512",
        **{f"listener.name.sasl_ssl.scram-sha-{bits}.sasl.jaas.config": module for bits in (256, 512)},
    }


def _java(main: str, *arguments: object) -> list[str]:
    return ["java", *_JVM, *_LOGGING, "-cp", classpath(), main, *map(str, arguments)]


def _run(command: list[str]) -> None:
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=START_LIMIT)
    if done.returncode:
        raise BrokerError(f"{command[0]} failed: {(done.stdout + done.stderr)[-2000:]}")


def serve(port: int) -> None:
    """In the foreground, on fresh data that is removed at the end."""
    if not _is_free(port):
        raise BrokerError(f"port {port} is in use; choose another with KAFKA_PORT")
    for ending in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(ending, signal.default_int_handler)
    with tempfile.TemporaryDirectory(prefix="sparsiflow-kafka-") as folder, LocalBroker(Path(folder), port) as broker:
        print(f"Kafka is ready at {broker.address}; its log is {broker.log}. Ctrl-C stops it.", flush=True)
        while broker.running:
            time.sleep(0.5)
        raise BrokerError(f"the broker has exited:\n{broker.log.read_text(errors='replace')[-2000:]}")


if __name__ == "__main__":
    try:
        serve(int(sys.argv[1]) if len(sys.argv) > 1 else 9092)
    except BrokerError as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        pass
