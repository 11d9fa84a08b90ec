"""`sparsiflow send`."""

import logging
import signal
import sys

from ..settings.connection import ConnectionSettings
from ..settings.files import ReadSettings
from ..settings.formats import FormatSettings
from ..settings.send import SendSettings
from ..settings.sources import Sources
from .command import Command


def _run(sources: Sources, files: list[str]) -> None:
    settings, connection = sources.load(SendSettings), sources.load(ConnectionSettings)
    reading, formats = sources.load(ReadSettings), sources.load(FormatSettings)

    from ..client.sending import send

    before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))  # aborts the transaction
    try:
        updates = send(files, settings, connection, reading, formats)
    finally:
        signal.signal(signal.SIGTERM, before)
    logging.getLogger("sparsiflow").info("sent %s updates to %s", f"{updates:,}", settings.topic)


COMMAND = Command(
    name="send",
    summary="send files of edges or updates to a topic, wholly or not at all",
    examples="""  sparsiflow send edges.csv --bootstrap-servers localhost:9092 --topic edges
  sparsiflow send contacts.txt.gz --columns source,target,- --bootstrap-servers localhost:9092 --topic edges
  sparsiflow send row-updates.csv --dictionary matrix.npy --bootstrap-servers localhost:9092 --topic rows""",
    groups=(SendSettings, ReadSettings, FormatSettings, ConnectionSettings),
    run=_run,
    files=("+", "any file that sparsify reads; - is stdin"),
)
