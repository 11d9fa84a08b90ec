"""Settings from flags, variables and a TOML file."""

from dataclasses import MISSING, dataclass

import pytest

from sparsiflow.settings.declare import duration, setting, size, switch, whole
from sparsiflow.settings.sources import Sources
from sparsiflow_sketches.errors import SettingsError
from tests.support.files import saved


@dataclass(frozen=True, kw_only=True)
class Example:
    topic: tuple[str, ...] = setting(MISSING, "", many=True)
    wait_for: float = setting(1.0, "", duration)
    limit: int = setting(0, "", size)
    quiet: bool = setting(False, "", switch)
    pin: int = setting(0, "", whole, secret=True)


def load(folder, toml="", environ=(), **flags):
    return Sources([Example], {"config": saved(folder, toml, "s.toml"), **flags}, dict(environ)).load(Example)


def test_a_flag_beats_a_variable_which_beats_the_file(tmp_path):
    toml = 'topic = ["a", "b"]\nwait-for = "2m"\nlimit = 1\nquiet = true\n'
    environ = {"SPARSIFLOW_WAIT_FOR": "500ms", "SPARSIFLOW_LIMIT": "2", "SPARSIFLOW_QUIET": "", "OTHER": "x"}
    expected = Example(topic=("a", "b"), wait_for=0.5, limit=3 << 20, quiet=True)
    assert load(tmp_path, toml, environ, limit="3MiB") == expected


@pytest.mark.parametrize(("encoding", "end"), [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-8", "\r")])
def test_the_file_as_other_systems_save_it(tmp_path, encoding, end):
    assert load(tmp_path, f'# Zoë{end}Topic = "a,b"{end}'.encode(encoding)).topic == ("a", "b")


@pytest.mark.parametrize(
    ("toml", "environ", "refusal"),
    [
        ("limt = 1", {}, r"unknown setting limt in .*s\.toml; did you mean limit\?"),
        ("", {"SPARSIFLOW_QUITE": "1"}, r"unknown setting SPARSIFLOW_QUITE; did you mean quiet\?"),
        ("[sparsiflow]\nlimit = 1", {}, "in no table"),
        ("wait-for = 1\nwait_for = 2", {}, "sets wait_for twice"),
        ("", {}, "--topic is required"),
        ('topic = "a"\nlimit = [1]', {}, "single value"),
        ('topic = "a"', {"SPARSIFLOW_WAIT_FOR": "soon"}, "SPARSIFLOW_WAIT_FOR must be a duration .*, not 'soon'"),
        ('topic = "a"', {"SPARSIFLOW_PIN": "hunter2"}, "SPARSIFLOW_PIN must be a whole number$"),
        ("topic = a", {}, "not valid TOML.*line 1"),
        ("\n# Zoë".encode("cp1252"), {}, "line 2: .*save the file as UTF-8"),
    ],
)
def test_a_wrong_setting_is_named_with_its_origin(tmp_path, toml, environ, refusal):
    with pytest.raises(SettingsError, match=refusal):
        load(tmp_path, toml, environ)
