"""The service's settings, and the page that lists those of every command."""

import re

import pytest

from sparsiflow import Operator, SparsiflowError
from sparsiflow.cli import COMMANDS
from sparsiflow.settings.sources import declared
from tests.support.pipeline import ROOT


def test_the_page_lists_every_setting_of_every_command_and_no_other():
    listed = set()
    for section in (ROOT / "docs" / "settings.md").read_text().split("\n## ")[1:]:
        commands = re.findall(r"`(\w+)`", re.search(r"^For .*", section, re.MULTILINE)[0])
        names = re.findall(r"^\| `(?:--|SPARSIFLOW_)([\w-]+)", section, re.MULTILINE)
        listed |= {(command, name.lower().replace("-", "_")) for command in commands for name in names}
    groups = [(command.name, group) for command in COMMANDS for group in command.groups]
    assert listed == {(command, field.name) for command, group in groups for field, _ in declared(group)}


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"epsilom": 0.1}, "did you mean epsilon"),
        ({"input_topic": None}, "--input-topic is required"),
        ({"input_topic": "two words"}, "topic name"),
        ({"output_topic": "in"}, "two roles"),
        ({"dead_letter_topic": "in"}, "two roles"),
        ({"delta_topic": "in"}, "two roles"),
        ({"checkpoint_every": "soon"}, "a duration such as"),
        ({"http": "9464"}, "HOST:PORT"),
        ({"security_protocol": "SASL_SSL"}, "needs --sasl-username"),
        ({"sasl_username": "ada"}, "needs --security-protocol"),
        ({"ssl_cafile": "ca.pem"}, "need --security-protocol"),
    ],
)
def test_settings_that_cannot_work_are_refused_before_anything_is_touched(pipeline, settings, cause):
    with pytest.raises(SparsiflowError, match=cause):
        Operator(**pipeline.settings | settings)
    assert not pipeline.state.exists()
