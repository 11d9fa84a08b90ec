"""Schemathesis makes requests from schemas/openapi.json, valid and not, and holds the answers against that file."""

import json
import subprocess
import sys
from pathlib import Path

import msgpack
import pytest

from tests.support.groups import Groups
from tests.support.many_graphs import ODD_NAMES, result, served, write
from tests.support.offline import pipeline  # noqa: F401
from tests.support.shell import ROOT
from tests.support.web import Client

TOKEN = "sesame"
# `after` is any text to the schema, but only a `next` to the server, which rightly refuses others.
NOT_CHECKED = "positive_data_acceptance"


@pytest.mark.parametrize("other", [-1, "é"], ids=["integer names", "text names"])
def test_no_request_gets_a_server_error_or_an_answer_that_is_not_described(pipeline, tmp_path, other):  # noqa: F811
    client = Client(pipeline)
    pipeline.send([Groups(30, 20).inserted(), msgpack.packb({"source": other, "target": 99})])
    pipeline.catch_up()
    with pipeline.operator(api=True, http_token=TOKEN):
        fuzz(client, tmp_path, ROOT / "schemas" / "openapi.json")


def test_nor_does_a_request_about_one_graph_of_many(pipeline, tmp_path):  # noqa: F811
    client, described = Client(pipeline), json.loads((ROOT / "schemas" / "openapi.json").read_text())
    described["components"]["parameters"]["graph"] |= {"required": True, "example": "a"}
    (tmp_path / "openapi.json").write_text(json.dumps(described))
    write(pipeline, *(result(name, 1, 5) for name in ODD_NAMES))
    with served(pipeline, http_token=TOKEN):
        fuzz(client, tmp_path, tmp_path / "openapi.json")


def fuzz(client, folder, description):
    command = [Path(sys.executable).with_name("schemathesis"), "run", description]
    command += ["--url", f"http://{client.address}/api/v1", "--header", f"Authorization: Bearer {TOKEN}"]
    command += ["--checks", "all", "--exclude-checks", NOT_CHECKED, "--max-examples", "100", "--no-color"]
    command += ["--phases", "examples,coverage,fuzzing"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    print(done.stdout, done.stderr)
    assert done.returncode == 0
    assert "Tested: 7" in done.stdout
