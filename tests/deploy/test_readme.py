"""Runs the README as it is written. docs/development.md says which blocks and lines are left out."""

import re
import shutil
import sys

import pytest

from tests.support.shell import ROOT, run

SETUP = re.compile(r"^(?:make|git|cd|pip|pipx|docker|source|\.|python3? -m (?:venv|pip)) .*$", re.MULTILINE)
TOPIC = re.compile(r"""(-topic[ =]|topic=["']|send\(["']|subscribe\([^,()]+, ["'])([\w.-]+)""")


def blocks(page):
    return re.findall(r"^```(sh|python)\n(.*?)^```", (ROOT / page).read_text(), re.MULTILINE | re.DOTALL)


@pytest.mark.timeout(900)
@pytest.mark.parametrize("page", ["README.md", "docs/messages.md", "docs/change-capture.md"])
def test_the_commands_and_python_blocks_run(page, bootstrap_servers, topic, tmp_path):
    for name in ("examples", "schemas"):
        shutil.copytree(ROOT / name, tmp_path / name, ignore=shutil.ignore_patterns("node_modules"))
    # One Python program, so that the blocks share their names. It hands the shell blocks to bash, in their turn.
    program = []
    for language, text in blocks(page):
        text = re.sub(r"(?:localhost|127\.0\.0\.1):9092", bootstrap_servers, text)
        text = TOPIC.sub(lambda found: found[1] + topic(found[2]), text)
        bash = ["bash", "-e", "-o", "pipefail", "-x", "-c", SETUP.sub("", text.replace("\\\n", ""))]
        program.append(text if language == "python" else f"__import__('subprocess').run({bash!r}, check=True)")
    assert program
    (tmp_path / "page.py").write_text("\n".join(program))
    run(sys.executable, "page.py", cwd=tmp_path)


def test_the_make_targets_that_it_names_exist():
    targets = set(re.findall(r"(?:^|`)make ([a-z]+)", (ROOT / "README.md").read_text(), re.MULTILINE))
    assert {"demo", "test"} <= targets
    run("make", "--dry-run", *targets, cwd=ROOT)
