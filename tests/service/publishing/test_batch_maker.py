"""The process that makes the results of many graphs."""

from contextlib import closing

from sparsiflow.errors import RecoveryError
from sparsiflow.results.batch_maker import BatchMaker, Order, Terms
from sparsiflow.stages.selection import Selection
from tests.support.shards import START, ShardRig, edge


def test_a_graph_that_kills_the_process_fails_alone():
    rig = ShardRig(Selection())
    rig.take([(0, edge(name, 1), START) for name in "abc"])
    rig.restart()
    orders = {name: Order(state, None, (), False) for name, state in rig.shelf.items()}
    orders["b"] = orders["b"]._replace(state=b"\xc1")
    with closing(BatchMaker(Terms(rig.recipe.settings, rig.selection, None, None, None), 120, lambda: False)) as maker:
        answers = maker.make(orders)
    assert isinstance(answers["b"], RecoveryError)
    assert "the recovery process died" in str(answers["b"])
    assert [answers[name].product.tables.result.rows for name in "ac"] == [1, 1]
