"""The stored states of many graphs open, and go on. Never regenerate them: add new ones for a new version.

Each was written by an operator that read these records, with the keys 1 to 5, and published what they make:
"é/shop" has ada-bo of weight 2.5 at START and bo-cy half an hour later, "7" has 1-2 and 2-3 likewise, and the one
record of "bad" was refused.
"""

from pathlib import Path

import pytest

from sparsiflow.checkpoints.shards.archive import Archive
from sparsiflow.checkpoints.shards.format import parse_charter
from sparsiflow.checkpoints.shards.packs import ShardFolder
from sparsiflow.checkpoints.stores.objects import open_objects
from sparsiflow.graphs.named import NamedGraph
from sparsiflow.protocols.transports import Partition
from sparsiflow.results.batch_maker import Order, Terms, make
from tests.support.shards import START, ShardRig, edge

STATES = sorted((Path(__file__).parents[1] / "fixtures" / "many-graphs").iterdir())


@pytest.mark.parametrize("state", STATES, ids=lambda path: path.name)
def test_a_stored_state_opens_and_goes_on(state):
    charter = parse_charter((state / "graphs.json").read_bytes(), "it")
    (catalog,), selection = state.glob("*/*.catalog"), charter.selection
    archive = Archive(ShardFolder(open_objects(str(state)), "shard-0-0"), catalog.name, None)
    ledger, sources = archive.sources(list(archive.catalog.graphs))
    assert (ledger.inputs[0].end, ledger.tally.updates, ledger.dead_letters) == (5, 4, 1)
    rig = ShardRig(selection, seed=charter.seed, partition=Partition(charter.input_topics[0], 0))
    rig.shelf.update({name: source.state for name, source in sources.items()})
    rig.open(ledger.tally, archive.stages())
    assert rig.pairs() == {"é/shop": {("ada", "bo"): 2.5, ("bo", "cy"): 1}, "7": {("1", "2"): 1, ("2", "3"): 1}}
    assert {name for name, graph in rig.graphs().items() if graph.doubted} == {"bad"}

    def next_result(name):
        terms = Terms(rig.recipe.settings, selection, 1.0, "edges", None)
        return make(rig.recipe.kind, terms, name, Order(rig.shelf[name], sources[name].result, (), False)).product

    assert next_result("é/shop") is None
    rig.take([(6, edge("é/shop", "cy", source="di"), START + 4_000_000), (4, None, START)])
    shop = {("bo", "cy"): 1, ("cy", "di"): 1} | ({} if selection.window else {("ada", "bo"): 2.5})
    assert rig.pairs() == {"é/shop": shop, "7": {("1", "2"): 1} | ({} if selection.upsert else {("2", "3"): 1})}
    product = next_result("é/shop")
    assert len(product.records) == len(product.report["movers"]["pairs"]) == 1 + bool(selection.window)
    assert NamedGraph(rig.recipe, rig.shelf["é/shop"]).tally.updates == 3
