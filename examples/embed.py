"""The operator inside a Python program, which also produces the updates and reads the results.

It needs a broker: `make broker`, or one named by KAFKA_BOOTSTRAP_SERVERS. It leaves three small topics there.
"""

import json
import os
import tempfile
import uuid
from contextlib import closing

import sparsiflow
from kafka import KafkaAdminClient, KafkaProducer

servers = os.environ.get("KAFKA_BOOTSTRAP_SERVERS", "localhost:9092")
edges = f"embed-{uuid.uuid4().hex[:8]}"
sparse = f"{edges}-sparse"

with closing(KafkaAdminClient(bootstrap_servers=servers)) as admin:
    admin.create_topics({edges: {}})  # the operator never makes an input
    admin.wait_for_topics([edges])

with (
    tempfile.TemporaryDirectory() as state,
    closing(KafkaProducer(bootstrap_servers=servers)) as producer,
    sparsiflow.Operator(
        bootstrap_servers=servers, input_topic=edges, output_topic=sparse, state_dir=state, publish_every="1s"
    ) as operator,
    closing(sparsiflow.subscribe(servers, sparse, wait="2m")) as results,
):

    def resistance_after(update, edge_count):
        producer.send(edges, json.dumps(update).encode()).get(30)
        sparsifier = next(result for result in results if len(result) == edge_count)
        return sparsifier.effective_resistance("ada", "bo")

    triangle = {"source": ["ada", "bo", "cy"], "target": ["bo", "cy", "ada"]}
    print(f"resistance from ada to bo in a triangle: {resistance_after(triangle, 3):.3f}")
    print(f"without their own edge: {resistance_after({'op': 'delete', 'source': 'ada', 'target': 'bo'}, 2):.3f}")
    print(f"{operator.status.updates} updates, {operator.status.dead_letters} dead letters")
