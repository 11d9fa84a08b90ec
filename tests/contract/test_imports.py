"""What a release could import, every later one can."""

import pickle
import re
from importlib import import_module
from pathlib import Path

import sparsiflow

FIXTURES = Path(__file__).parents[1] / "fixtures"


def test_every_released_module_imports_and_a_moved_one_is_the_same_object():
    names = {name for listing in FIXTURES.glob("modules-*.txt") for name in listing.read_text().split()}
    assert len(names) > 100
    for name in sorted(names):
        module = import_module(name)
        assert module is import_module(module.__name__)
        assert module.__file__


def test_a_class_that_was_pickled_at_its_old_path_loads():
    assert pickle.loads(b"csparsiflow_sketches.sparsifier\nSparsifier\n.") is sparsiflow.Sparsifier


def imported_by(folder):
    """By file, the top-level packages that it imports."""
    for path in folder.rglob("*.py"):
        yield path, set(re.findall(r"^\s*(?:from|import) (\w+)", path.read_text(), re.MULTILINE))


def test_the_sketches_know_nothing_of_the_operator_and_only_transports_know_a_client():
    root, clients = FIXTURES.parents[1], {"kafka", "confluent_kafka"}
    assert [path for path, names in imported_by(root / "sketches") if names & {"sparsiflow", *clients}] == []
    users = {path.parent.parent.name for path, names in imported_by(root / "operator") if names & clients}
    assert users == {"transports"}
