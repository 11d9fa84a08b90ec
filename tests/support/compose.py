"""Runs the services of docker-compose.yml without Docker, with their own commands and variables, on 127.0.0.1."""

import re
import subprocess
from contextlib import ExitStack, closing
from http.client import HTTPConnection

import yaml

from tests.support.broker import HOST, LocalBroker, free_port
from tests.support.pipeline import until
from tests.support.shell import ROOT, environment, sample_error

COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
SERVICES = COMPOSE["services"]


class Services:
    """Starts the broker, and runs the others as processes of this install. A subclass runs them from an image."""

    entrypoint = ("sparsiflow",)

    def __init__(self, start_broker, folder):
        self.folder, self.http = folder, f"{HOST}:{free_port()}"
        self.kafka = start_broker(LocalBroker(folder / "kafka", properties=_broker_properties()))

    def check(self):
        """Does what `docker compose up` does, and judges the result, the page and the operator's stop."""
        result = self.folder / "results" / "sparse.csv"
        with ExitStack() as stack:
            assert self._start("producer", stack).wait() == 0
            operator = self._start("operator", stack)
            until(lambda: operator.poll() is not None or self._healthy())
            assert operator.poll() is None
            subscriber = self._start("subscriber", stack)
            until(lambda: result.exists() or subscriber.poll() is not None)
            assert sample_error(result) <= 0.3
            assert b"<canvas" in self.get("/")
            self.while_running()
            self.terminate(operator)
            assert operator.wait() == 0
        assert any((self.folder / "state").iterdir())

    def while_running(self):
        """Further checks, once the operator has published."""

    def terminate(self, process):
        process.terminate()

    def get(self, path):
        with closing(HTTPConnection(self.http)) as connection:
            connection.request("GET", path)
            answer = connection.getresponse()
            assert answer.status == 200, path
            return answer.read()

    def launch(self, name, command, variables, volumes, **options):
        """Starts a command of a service. `volumes` gives the local folder for each of its paths."""

        def local(text):
            for target, folder in volumes.items():
                text = re.sub(f"^{target}", str(folder), text)
            return text

        variables = environment(**{key: local(value) for key, value in variables.items()})
        return subprocess.Popen(list(map(local, command)), cwd=self.folder, env=variables, **options)

    def _start(self, name, stack):
        service, volumes = SERVICES[name], {}
        for source, target, *_ in (volume.split(":") for volume in service["volumes"]):
            volumes[target] = ROOT / source if source.startswith(".") else self.folder / source
            volumes[target].mkdir(exist_ok=True)
        variables = {key: self._addressed(value) for key, value in service["environment"].items()}
        process = self.launch(name, [*self.entrypoint, *service["command"]], variables, volumes)
        stack.callback(_stop, process)
        return process

    def _healthy(self):
        command = list(map(self._addressed, SERVICES["operator"]["healthcheck"]["test"][1:]))
        return self.launch("health", command, {"no_proxy": HOST}, {}, stderr=subprocess.DEVNULL).wait() == 0

    def _addressed(self, text):
        return re.sub(r"[\d.]+:9464", self.http, text.replace("kafka:19092", self.kafka.address))


def _broker_properties():
    """The properties that Kafka's image makes of the service's variables, but for its places."""
    variables = SERVICES["kafka"]["environment"].items()
    properties = {name.removeprefix("KAFKA_").lower().replace("_", "."): value for name, value in variables}
    servers = SERVICES["producer"]["environment"]["SPARSIFLOW_BOOTSTRAP_SERVERS"]
    assert f"PLAINTEXT://{servers}" in properties.pop("advertised.listeners")
    for place in ("listeners", "controller.quorum.voters", "log.dirs"):
        del properties[place]
    return properties


def _stop(process):
    """SIGTERM comes first, since a launcher that is killed would leave its container running."""
    process.terminate()
    try:
        process.wait(30)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
