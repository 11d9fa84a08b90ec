"""examples/plugin is installed by pip and found by an unchanged operator."""

import shutil
import sys
from functools import partial

import pytest

from sparsiflow import plugins
from sparsiflow_sketches.errors import SettingsError
from tests.support.pipeline import flags
from tests.support.shell import ROOT, run


def test_a_third_party_kind_and_format_run_through_the_operator(pipeline, tmp_path):
    shutil.copytree(ROOT / "examples" / "plugin", tmp_path / "plugin")
    pip = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-build-isolation"]
    run(*pip, "--target", "site", "./plugin", cwd=tmp_path)
    sparsiflow = partial(run, sys.executable, "-m", "sparsiflow", cwd=tmp_path, PYTHONPATH=tmp_path / "site")
    settings = pipeline.settings | {"kind": "degrees", "format": "arrows", "until_caught_up": True}

    for arrows in ([b"+ ada -> bo", b"+ ada -> cy", b"+ bo -> di", b"ada?"], [b"- bo -> di", b"+ ada -> bo"]):
        pipeline.send(arrows)
        sparsiflow("run", *flags(settings))  # the second goes on from the first one's checkpoint

    table = sparsiflow("subscribe", *flags(pipeline.connection), "--topic", pipeline.output, "--once")
    assert table.split() == ["vertex,degree", "ada,3", "bo,2", "cy,1"]
    assert [letter.value for letter in pipeline.letters()] == [b"ada?"]


@pytest.mark.parametrize(
    ("entry", "cause"),
    [("native = other:Format", "two packages register the format 'native'"), ("odd = gone:Format", "cannot be loaded")],
)
def test_a_clashing_or_broken_plugin_is_named(entry, cause, tmp_path, monkeypatch):
    (info := tmp_path / "other-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: other\nVersion: 1\n")
    (info / "entry_points.txt").write_text(f"[sparsiflow.formats]\n{entry}\n")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(SettingsError, match=cause):
        plugins.find("formats", entry.split()[0])
