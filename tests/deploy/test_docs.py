"""Checks that what the manual names exists: links, paths, flags, benchmarks, messages and protocols."""

import ast
import re
import shlex

import pytest

import sparsiflow.errors
import sparsiflow.protocols
from benchmarks.speed.__main__ import BENCHMARKS
from sparsiflow.cli import COMMANDS
from sparsiflow.settings.sources import declared, flag
from tests.support.shell import ROOT

PAGES = {
    page: page.read_text("utf-8")
    for page in (ROOT / "README.md", ROOT / "schemas" / "README.md", *sorted((ROOT / "docs").glob("*.md")))
}
PACKAGES = (ROOT / "operator" / "sparsiflow", ROOT / "sketches" / "sparsiflow_sketches")
FLAGS = {
    command.name: {"--config", "--help"}
    | {flag(field.name) for group in command.groups for field, setting in declared(group) if not setting.secret}
    for command in COMMANDS
}
VARIABLES = {"SPARSIFLOW_CONFIG"} | {
    f"SPARSIFLOW_{field.name.upper()}"
    for command in COMMANDS
    for group in command.groups
    for field, _ in declared(group)
}
OTHER_PROGRAMS_FLAGS = {"--include", "--data", "--stay", "--only", "--profile", "--sweep", "--tag", "--target"}
OTHER_PROGRAMS_FLAGS |= {"--faults", "--first-seed", "--seeds", "--epsilons", "--most-updates"}

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def prose(page):
    return re.sub(r"^```.*?^```", "", PAGES[page], flags=re.MULTILINE | re.DOTALL)


def anchors(page):
    """As GitHub makes them of headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def flags_in(text):
    return set(re.findall(r"(?<![\w-])--[a-z][a-z-]*", re.sub(r"\]\(.*?\)", "", text)))


@each_page
def test_links_lead_to_files_and_headings(page):
    for link in re.findall(r"\]\((?!https?:)(.*?)\)", prose(page)):
        path, _, anchor = link.partition("#")
        target = (page.parent / path).resolve() if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_readme_links_to_every_page():
    linked = set(re.findall(r"\]\(docs/([\w-]+\.md)", PAGES[ROOT / "README.md"]))
    assert linked == {page.name for page in (ROOT / "docs").glob("*.md")}


def test_the_pages_that_the_code_names_exist():
    folders = (*PACKAGES, ROOT / "benchmarks", ROOT / "schemas", ROOT / "deploy")
    sources = [path for folder in folders for path in folder.rglob("*") if path.suffix in (".py", ".json", ".yml")]
    named = {name for path in sources for name in re.findall(r"docs/[\w-]+\.md", path.read_text("utf-8"))}
    assert named
    assert not {name for name in named if not (ROOT / name).exists()}


@each_page
def test_source_files_and_benchmarks_exist(page):
    for path in re.findall(r"`((?:\w+/)+\w+\.py)`", PAGES[page]):
        assert any(next(folder.rglob(path), None) for folder in (*PACKAGES, ROOT / "tests")) or (ROOT / path).exists()
    for name in re.findall(r"-m benchmarks\.(\w+)", PAGES[page]):
        assert (ROOT / "benchmarks" / name).is_dir() or (ROOT / "benchmarks" / f"{name}.py").exists(), name


def test_the_speed_benchmarks_that_the_figures_name_exist():
    named = set(re.findall(r"(?:\(|\| )`(\w+)`(?:\)| \|$)", PAGES[ROOT / "docs" / "performance.md"], re.MULTILINE))
    assert named
    assert named <= BENCHMARKS.keys()


@each_page
def test_flags_and_variables_exist(page):
    assert not flags_in(PAGES[page]).difference(OTHER_PROGRAMS_FLAGS, *FLAGS.values())
    assert not set(re.findall(r"SPARSIFLOW_[A-Z_]+", PAGES[page])) - VARIABLES


@each_page
def test_each_command_line_has_only_flags_of_its_command(page):
    for name, rest in re.findall(r"sparsiflow (\w+) ([^`#|\n]*--[^`#|\n]*)", PAGES[page].replace("\\\n", "")):
        if name != "COMMAND":
            assert {word for word in shlex.split(rest) if word.startswith("--")} <= FLAGS[name], rest


def test_the_settings_page_lists_every_flag_and_secret():
    text = PAGES[ROOT / "docs" / "settings.md"]
    assert flags_in(text) == set().union(*FLAGS.values())
    for command in COMMANDS:
        for field, setting in (entry for group in command.groups for entry in declared(group)):
            assert not setting.secret or f"`SPARSIFLOW_{field.name.upper()}`" in text


def test_the_messages_that_troubleshooting_quotes_are_in_the_source_and_in_order():
    trees = [ast.parse(path.read_text("utf-8")) for package in PACKAGES for path in package.rglob("*.py")]
    texts = "\n".join(str(node.value) for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Constant))
    for table in PAGES[ROOT / "docs" / "troubleshooting.md"].split("|---|---|")[1:]:
        rows = [re.findall("`(.*?)`", cell) for cell in re.findall(r"^\| (`.*?`) \|", table, re.MULTILINE)]
        assert not [quoted for row in rows for quoted in row if quoted not in texts]
        firsts = [row[0].lstrip("-").lower() for row in rows]
        assert firsts == sorted(firsts)


def test_each_protocol_that_the_plugins_page_names_is_exported():
    named = set(re.findall(r"`([A-Z][a-z]\w+)(?:\.\w+)?`", prose(ROOT / "docs" / "plugins.md")))
    assert {"Sketch", "Format", "Transport", "Groups", "CapableSketch"} <= named
    exported = {*sparsiflow.protocols.__all__, *sparsiflow.errors.__all__}
    assert named <= exported
