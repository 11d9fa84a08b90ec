"""`sparsiflow run`."""

from ..settings.service import RUN_GROUPS, LogSettings
from ..settings.sources import Sources
from .command import Command
from .serving import serve


def _run(sources: Sources, _: list[str]) -> None:
    from ..service.operator import Operator

    serve(Operator, sources)


COMMAND = Command(
    "run",
    "read updates from Kafka, checkpoint their sketch, and publish sparsifiers",
    """  sparsiflow run --bootstrap-servers localhost:9092 --input-topic edges --output-topic sparse --state-dir state
  sparsiflow run --config sparsiflow.toml --until-caught-up
  sparsiflow run --config sparsiflow.toml --delta-topic deltas --seed 7""",
    (*RUN_GROUPS, LogSettings),
    _run,
)
