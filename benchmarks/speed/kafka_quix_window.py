"""`python -m benchmarks.speed.kafka_quix_window SERVERS TOPIC COUNT`: Quix Streams sums each pair's last hour.

The messages must be keyed by their pair. It prints its rate once the window is full, and the bytes of its state.
"""

import json
import sys
import tempfile
import time
import uuid
from datetime import timedelta
from pathlib import Path

from quixstreams import Application
from quixstreams.dataframe.windows import Sum


def main(servers: str, topic: str, count: int) -> None:
    seen, times = 0, []

    def watch(_: dict) -> None:
        nonlocal seen
        seen += 1
        if seen in (count // 3, count):
            times.append(time.perf_counter())
        if seen == count:
            app.stop()

    with tempfile.TemporaryDirectory() as folder:
        group = f"{topic}-{uuid.uuid4().hex[:8]}"
        options = {"auto_offset_reset": "earliest", "use_changelog_topics": False, "loglevel": None}
        app = Application(servers, consumer_group=group, state_dir=folder, **options)
        payments = app.dataframe(app.topic(topic, timestamp_extractor=lambda value, *_: value["time"])).update(watch)
        payments.sliding_window(timedelta(hours=1), timedelta(seconds=5)).agg(weight=Sum("weight")).current()
        app.run()
        size = sum(path.stat().st_size for path in Path(folder).rglob("*") if path.suffix in (".sst", ".log"))
    print(json.dumps({"rate": (count - count // 3) / (times[1] - times[0]), "bytes": size}))


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], int(sys.argv[3]))
