"""`sparsiflow subscribe`."""

import logging
import signal
import sys
from contextlib import closing

from ..settings.connection import ConnectionSettings
from ..settings.files import OutputSettings
from ..settings.service import LogSettings, SubscribeSettings
from ..settings.sources import Sources
from .command import Command
from .serving import logs

log = logging.getLogger(__name__)


def _run(sources: Sources, _: list[str]) -> None:
    from ..client.subscriber import results
    from ..files.writing import check_output, write_result

    output = sources.load(OutputSettings)
    check_output(output)
    connection, settings = sources.load(ConnectionSettings), sources.load(SubscribeSettings)
    before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))  # leaves no draft of the output
    try:
        with logs(sources.load(LogSettings)), closing(results(connection, settings)) as subscription:
            for result in subscription:
                write_result(result, output)
                report = result.report
                error = f", {report['basis']} error {report['error']:.3g}" if {"basis", "error"} <= set(report) else ""
                log.info("wrote generation %d%s", report["generation"], error)
                for doubt in report.get("doubts", ()):
                    log.warning("%s", doubt)
    finally:
        signal.signal(signal.SIGTERM, before)


COMMAND = Command(
    "subscribe",
    "write the newest sparsifier of a topic, and then each later one",
    """  sparsiflow subscribe --bootstrap-servers localhost:9092 --topic sparse --once -o sparse.csv
  sparsiflow subscribe --bootstrap-servers localhost:9092 --topic sparse -o latest.parquet --report latest.json""",
    (SubscribeSettings, OutputSettings, ConnectionSettings, LogSettings),
    _run,
)
