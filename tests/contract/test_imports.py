"""What a release could import, every later one can."""

import pickle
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
