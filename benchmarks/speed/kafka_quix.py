"""`python -m benchmarks.speed.kafka_quix SERVERS TOPIC COUNT`: a Quix Streams app that counts edges in its state.

It prints the seconds from its first message to its last, so its start is not held against it.
"""

import sys
import tempfile
import time
import uuid

from quixstreams import Application, State


def main(servers: str, topic: str, count: int) -> None:
    began = seen = 0

    def count_edge(edge: dict, state: State) -> None:
        """The state is that of the message's key, which is the source."""
        nonlocal began, seen
        began, seen, target = began or time.perf_counter(), seen + 1, str(edge["target"])
        state.set(target, state.get(target, 0) + 1)
        if seen == count:
            print(time.perf_counter() - began)
            app.stop()

    with tempfile.TemporaryDirectory() as folder:
        group = f"{topic}-{uuid.uuid4().hex[:8]}"
        app = Application(servers, consumer_group=group, auto_offset_reset="earliest", state_dir=folder, loglevel=None)
        app.dataframe(app.topic(topic)).update(count_edge, stateful=True)
        app.run()


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], int(sys.argv[3]))
