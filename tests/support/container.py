"""Apache's Kafka image under testcontainers, for machines where Docker runs."""

import os
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from .broker import HOST, ONE_NODE, START_LIMIT, free_port

IMAGE = "apache/kafka:4.4.0"


def docker_runs() -> bool:
    if not os.environ.get("DOCKER_HOST") and not Path("/var/run/docker.sock").exists():
        return False
    import docker

    try:
        with closing(docker.from_env(timeout=10)) as client:
            return bool(client.ping())
    except (docker.errors.DockerException, OSError):
        return False


def environment(port: int) -> dict[str, str]:
    """The image turns each `KAFKA_A_B` into the property `a.b`."""
    properties = {
        **ONE_NODE,
        "listeners": "PLAINTEXT://:9092,CONTROLLER://localhost:9093",
        "advertised.listeners": f"PLAINTEXT://{HOST}:{port}",
        "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT",
        "controller.quorum.voters": "1@localhost:9093",
    }
    return {"KAFKA_" + key.upper().replace(".", "_"): str(value) for key, value in properties.items()}


@contextmanager
def container_broker() -> Iterator[str]:
    """Gives the address. A plain container, since testcontainers' KafkaContainer runs only Confluent's images."""
    from testcontainers.core.container import DockerContainer
    from testcontainers.core.wait_strategies import LogMessageWaitStrategy

    port = free_port()  # chosen first, because the broker must advertise it
    container = DockerContainer(IMAGE, env=environment(port))
    container.ports["9092/tcp"] = (HOST, port)  # with_bind_ports would listen on every interface
    with container.waiting_for(LogMessageWaitStrategy("Kafka Server started").with_startup_timeout(START_LIMIT)):
        yield f"{HOST}:{port}"
