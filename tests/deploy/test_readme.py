"""Runs the README and the manual as they are written. docs/development.md says which blocks and lines are left out."""

import json
import re
import shutil
import sys
from itertools import combinations

import pytest

from tests.support.shell import ROOT, run, sample_error

SETUP = re.compile(r"^(?:make|git|cd|pip|pipx|docker|source|\.|python3? -m (?:venv|pip)) .*$", re.MULTILINE)
TOPIC = re.compile(r"""(-topic[ =]|--group |topic=["']|(?:send|Consumer)\(["']|subscribe\(.*, ")([\w.-]+)""")
PAIRS = [pair for team in "ab" for pair in combinations([f"{team}{number}" for number in range(6)], 2)]
"""Two teams, in each of which everybody deals with everybody."""


def blocks(page):
    return re.findall(r"^```(sh|python)\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


@pytest.fixture
def follow(bootstrap_servers, topic, tmp_path):
    """Runs the blocks of some pages in one folder, and then a line of Python. It gives what they print."""

    def run_pages(*pages, then="", **variables):
        shutil.copytree(ROOT / "examples", tmp_path / "examples", ignore=shutil.ignore_patterns("node_modules"))
        # One Python program, so that the blocks share their names. It hands the shell blocks to bash, in their turn.
        program = []
        for language, text in (block for page in pages for block in blocks(ROOT / page)):
            text = text.replace("localhost:9092", bootstrap_servers).replace("127.0.0.1:9464", "127.0.0.1:0")
            text = TOPIC.sub(lambda found: found[1] + topic(found[2]), text)
            text = re.sub(r"(subscribe\(.*)\):", r"\1, once=True):", text)
            bash = ["bash", "-e", "-o", "pipefail", "-x", "-c", SETUP.sub("", text.replace("\\\n", ""))]
            program.append(text if language == "python" else f"__import__('subprocess').run({bash!r}, check=True)")
        (tmp_path / "page.py").write_text("\n".join([*program, then]))
        return run(sys.executable, "page.py", cwd=tmp_path, **variables)

    return run_pages


@pytest.mark.timeout(900)
def test_the_readme_runs(follow, tmp_path):
    assert follow("README.md").split()[-2:] == ["2", "2.0"]
    assert 0 < sample_error(tmp_path / "sparse.csv") <= 0.5


def how_to_pages():
    """Those with blocks to run. The operations page inspects the state that the page on results leaves."""
    pages = [f"docs/{page.name}" for page in sorted((ROOT / "docs").glob("*.md")) if blocks(page)]
    return sorted(pages, key=lambda page: page == "docs/operations.md")


@pytest.mark.timeout(900)
def test_the_how_to_pages_run(follow, pipeline, topic, tmp_path):
    samples = {
        "edges": [{"source": one, "target": other} for one, other in PAIRS],
        "contacts": [{"tenant": "acme", "source": one, "target": other} for one, other in PAIRS],
        "payments": [{"payer": {"id": one}, "payee": {"id": other}, "amount": 12.5} for one, other in PAIRS],
        "shop.public.payments": [
            {"op": "c", "before": None, "after": {"payer": one, "payee": other, "amount": 2}} for one, other in PAIRS
        ],
    }
    keys = [b"%d" % number for number in range(len(PAIRS))]
    for name, messages in samples.items():
        pipeline.send([json.dumps(message).encode() for message in messages], topic=topic(name), keys=keys)
    calls = [f"{one},{other},2026-03-0{1 + at % 3}\n" for at, (one, other) in enumerate(PAIRS)]
    (tmp_path / "calls.csv").write_text("".join(["source,target,time\n", *calls]))

    printed = follow(*how_to_pages(), then="print(len(edges))", SPARSIFLOW_UNTIL_CAUGHT_UP="true")

    assert "Try adding: --source-field payer.id --target-field payee.id --weight-field amount" in printed
    assert int(printed.split()[-1]) == len(PAIRS) + 1002  # with the batches that the page on messages sends
    assert len((tmp_path / "reports.jsonl").read_text().splitlines()) == 3
    for output, edges in ("payments-graph", 0), ("shop-graph", 0), ("recent", 1002), ("merged", 1002):
        pipeline.output = topic(output)
        report = pipeline.newest().report
        assert (report["meets_epsilon"], report["edges"]) == (True, len(PAIRS) + edges), output
    pipeline.output = topic("tenants")
    assert len(next(pipeline.subscribe(graph="acme", once=True))) == len(PAIRS)


def test_the_make_targets_that_the_manual_names_exist():
    manual = "".join(page.read_text("utf-8") for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")))
    targets = set(re.findall(r"(?:^|`|\$ )make ([a-z-]+)(?=`| +#| [A-Z])", manual, re.MULTILINE))
    assert {"demo", "test", "broker", "bench"} <= targets
    run("make", "--dry-run", *targets, cwd=ROOT)
