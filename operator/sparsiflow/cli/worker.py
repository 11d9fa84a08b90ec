"""`sparsiflow worker`."""

from ..settings.service import WORKER_GROUPS, LogSettings
from ..settings.sources import Sources
from .command import Command
from .serving import serve


def _run(sources: Sources, _: list[str]) -> None:
    from ..service.worker import Worker

    serve(Worker, sources)


COMMAND = Command(
    "worker",
    "sketch a share of the input's partitions, as deltas for `run` to merge",
    """  sparsiflow worker --bootstrap-servers localhost:9092 --group g --input-topic in --delta-topic deltas --seed 7
  sparsiflow worker --config sparsiflow.toml --group sketchers --delta-every 10s""",
    (*WORKER_GROUPS, LogSettings),
    _run,
)
