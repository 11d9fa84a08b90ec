"""`sparsiflow preview`."""

from ..settings.preview import PreviewSettings
from ..settings.service import RUN_GROUPS, LogSettings
from ..settings.sources import Sources
from .command import Command


def _run(sources: Sources, _: list[str]) -> None:
    from ..preview import preview

    for line in preview(sources):
        print(line)


COMMAND = Command(
    "preview",
    "show a few records of a topic beside the updates that run would make of them; it writes nothing",
    """  sparsiflow preview --bootstrap-servers localhost:9092 --input-topic payments
  sparsiflow preview --config sparsiflow.toml --records 50""",
    (PreviewSettings, *RUN_GROUPS, LogSettings),
    _run,
    spared=("output_topic", "state_dir"),
)
