"""Several nodes of Apache Kafka on 127.0.0.1, which clients reach through a link that can be slowed."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path
from typing import Self

from kafka import KafkaAdminClient, errors

from .broker import HOST, START_LIMIT, LocalBroker, cluster_id, free_port
from .jars import BrokerError
from .link import Link


class Node(LocalBroker):
    """A broker and controller, with a second listener behind the link."""

    def __init__(self, folder: Path, number: int, cluster: str, voters: dict[int, int], properties: dict) -> None:
        super().__init__(folder, properties=properties)
        self.number, self._cluster, self._voters = number, cluster, voters
        self.linked_port, self.proxy_port = free_port(), free_port()

    def _network(self) -> dict:
        own = f"PLAINTEXT://{self.address},CONTROLLER://{HOST}:{self._voters[self.number]},LINKED://{HOST}"
        return {
            "node.id": self.number,
            "listeners": f"{own}:{self.linked_port}",
            "advertised.listeners": f"{own}:{self.proxy_port}",
            "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,LINKED:PLAINTEXT",
            "controller.quorum.voters": ",".join(f"{number}@{HOST}:{port}" for number, port in self._voters.items()),
        }

    def _format_flags(self) -> list[str]:
        return ["-t", self._cluster]


class Cluster:
    """Every topic has a replica on each node. Of three, two must be in sync.

    `address` leads through `link`, and `direct` does not. Each of `nodes` can be stopped, killed, paused and started.
    """

    def __init__(self, folder: Path, size: int = 3, properties: dict | None = None) -> None:
        replicated = {
            "default.replication.factor": size,
            "offsets.topic.replication.factor": size,
            "transaction.state.log.replication.factor": size,
            "min.insync.replicas": size // 2 + 1,
            "transaction.state.log.min.isr": size // 2 + 1,
            **(properties or {}),
        }
        voters, cluster = {number: free_port() for number in range(1, size + 1)}, cluster_id()
        self.nodes = [Node(folder / f"node-{number}", number, cluster, voters, replicated) for number in voters]
        self.direct = ",".join(node.address for node in self.nodes)
        self.address = ",".join(f"{HOST}:{node.proxy_port}" for node in self.nodes)

    def __enter__(self) -> Self:
        self.link = Link({node.proxy_port: node.linked_port for node in self.nodes})
        try:
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        for node in self.nodes:
            node.kill()
        self.link.close()

    def start(self) -> None:
        """Start the nodes that are down, together: none is ready before a majority runs."""
        with ThreadPoolExecutor(len(self.nodes)) as pool:
            list(pool.map(Node.start, self.nodes))

    def leader(self, topic: str) -> Node:
        """Of partition 0. That of `__transaction_state` coordinates every transaction."""
        return self.nodes[self._partitions([topic])[0]["leader_id"] - 1]

    def await_in_sync(self) -> None:
        deadline = time.monotonic() + START_LIMIT
        while time.monotonic() < deadline:
            with suppress(errors.KafkaError):
                if all(len(found["isr_nodes"]) == len(found["replica_nodes"]) for found in self._partitions(None)):
                    return
            time.sleep(0.3)
        raise BrokerError("the replicas did not catch up")

    def _partitions(self, topics: list[str] | None) -> list[dict]:
        with closing(KafkaAdminClient(bootstrap_servers=self.direct, request_timeout_ms=5000)) as admin:
            return [partition for topic in admin.describe_topics(topics) for partition in topic["partitions"]]
