"""`sparsiflow inspect` and `merge`, which work on saved state."""

import json

from sparsiflow_sketches.errors import SettingsError

from ..settings.commands import InspectSettings, MergeSettings, SavedSettings
from ..settings.files import OutputSettings
from ..settings.sources import Sources
from .flags import Command


def _inspect(sources: Sources, files: list[str]) -> None:
    from ..checkpoints import offline
    from ..checkpoints.shards.describing import describe_graphs
    from ..checkpoints.stores.objects import open_objects
    from ..checkpoints.stores.opening import holds_many_graphs
    from ..files.writing import check_output, write_result
    from ..results.generations import recover

    output, path = sources.load(OutputSettings), files[0]
    check_output(output)
    if holds_many_graphs(path):
        if output != OutputSettings():
            raise SettingsError(f"{path} holds many graphs, made with --graph-field: get one with subscribe --graph")
        print(json.dumps(describe_graphs(open_objects(path)), indent=2))
        return
    opener = offline.Opener(sources.load(SavedSettings).for_sketch(sources.load(InspectSettings).max_edges))
    found = offline.read(path)
    with offline.about(path):
        description = offline.describe(found, opener)
        result = None
        if output != OutputSettings():
            state = opener.state(found)
            result = recover(state.graph.sketch, state.graph.settings.max_edges)
            state.notes().add_to(result.report)
    if result is not None:
        write_result(result, output)
        description["report"] = result.report
    if result is None or output.output not in (None, "-"):  # else the result has taken stdout
        print(json.dumps(description, indent=2))


INSPECT = Command(
    "inspect",
    "describe a checkpoint as JSON; with -o, recover its sparsifier",
    """  sparsiflow inspect state
  sparsiflow inspect s3://states/payments
  sparsiflow inspect state/checkpoint-000000000042 -o sparse.csv""",
    (OutputSettings, InspectSettings, SavedSettings),
    _inspect,
    (1, "a state folder or URL, a checkpoint, or a file of to_bytes()"),
)


def _merge(sources: Sources, files: list[str]) -> None:
    from ..checkpoints.offline import merge

    merge(files, sources.load(MergeSettings).output, sources.load(SavedSettings).for_sketch())


MERGE = Command(
    "merge",
    "add up checkpoints or stored sketches that share a seed",
    """  sparsiflow merge state-east state-west -o state-all/
  sparsiflow merge monday.sketch tuesday.sketch -o both.sketch""",
    (MergeSettings, SavedSettings),
    _merge,
    ("+", "state folders or URLs, checkpoints, or files of to_bytes()"),
)
