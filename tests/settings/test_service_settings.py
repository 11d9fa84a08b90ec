"""The service's settings."""

import pytest

from sparsiflow import Operator, SparsiflowError


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"epsilom": 0.1}, "did you mean epsilon"),
        ({"input_topic": None}, "--input-topic is required"),
        ({"input_topic": "two words"}, "topic name"),
        ({"output_topic": "in"}, "two roles"),
        ({"dead_letter_topic": "in"}, "two roles"),
        ({"delta_topic": "in"}, "two roles"),
        ({"group": "g"}, "--group needs --graph-field"),
        ({"max_graphs": 5}, "--max-graphs needs --graph-field"),
        ({"graph_field": "tenant", "delta_topic": "deltas"}, "--graph-field does not work with `worker`"),
        ({"graph_field": "tenant", "whole_every": "1m"}, "--whole-every does not work with --graph-field"),
        ({"graph_field": "tenant", "engine": "paper"}, "--engine paper does not work with --graph-field"),
        ({"graph_field": "tenant", "edges_topic": "out.checkpoints"}, "two roles"),
        ({"graph_field": "tenant"}, "--graph-field needs a transport with consumer groups"),
        (
            {"graph_field": "tenant", "group": "g", "format": "debezium"},
            "--format debezium with --group needs --upsert",
        ),
        ({"checkpoint_every": "soon"}, "a duration such as"),
        ({"http": "9464"}, "HOST:PORT"),
        ({"security_protocol": "SASL_SSL"}, "needs --sasl-username"),
        ({"sasl_username": "ada"}, "needs --security-protocol"),
        ({"ssl_cafile": "ca.pem"}, "need --security-protocol"),
    ],
)
def test_settings_that_cannot_work_are_refused_before_anything_is_touched(pipeline, settings, cause):
    with pytest.raises(SparsiflowError, match=cause):
        Operator(**pipeline.settings | settings).run()
    assert not pipeline.state.exists()


def test_a_file_that_run_shares_with_workers_may_name_their_group(pipeline, tmp_path):
    (config := tmp_path / "shared.toml").write_text('group = "sketchers"\n')
    pipeline.send([b'{"source": 1, "target": 2}'])
    pipeline.spawn(config=config, until_caught_up=True).ends_with(0)
    assert len(pipeline.newest()) == 1
