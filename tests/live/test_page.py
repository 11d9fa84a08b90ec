"""The live page in a real Chromium, which is looked for on PATH."""

import json
import os
import re
import shutil

import msgpack
import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.broker import free_port
from tests.support.groups import Groups, clique
from tests.support.many_graphs import result, served, write
from tests.support.pipeline import PATIENCE, Pipeline
from tests.support.shell import ROOT

QUIET = "--disable-gpu --disable-quic --disable-background-networking --disable-component-update --disable-sync"
MARKUP = [
    '<img src="/loaded" onerror="window.ran = 1">',
    "</script><script>window.ran = 1</script>",
    '"><svg onload="window.ran = 1">',
    "<b>bold</b> &amp; ${name} {{name}}",
    "\u202eright to left 😀",
]
COLOURS = {"larger": (31, 111, 178), "smaller": (224, 123, 22), "apart": (138, 99, 196)}
PAINTED = """colour => {
    const canvas = document.getElementById("picture");
    const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height), found = [];
    for (let at = 0; at < data.length; at += 4)
        if (data[at + 3] > 220 && colour.every((level, channel) => Math.abs(data[at + channel] - level) < 4))
            found.push([(at / 4) % canvas.width, Math.floor(at / 4 / canvas.width)]);
    return found;
}"""
COLOUR = """button => {
    const pen = document.createElement("canvas").getContext("2d");
    pen.fillStyle = button.style.getPropertyValue("--tone");
    pen.fillRect(0, 0, 1, 1);
    return [...pen.getImageData(0, 0, 1, 1).data.slice(0, 3)];
}"""


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if not path:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium is not on PATH")
    expect.set_options(timeout=1000 * PATIENCE)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET.split())


class Tab:
    def __init__(self, page, url):
        self.page, self.url, self.asked, self.errors = page, url, [], []
        page.on("request", lambda request: self.asked.append(request.url))
        page.on("pageerror", lambda error: self.errors.append(error))

    def open(self):
        self.page.goto(self.url)

    def shows(self, part, pattern):
        expect(self.page.locator(part)).to_contain_text(re.compile(pattern))
        return re.search(pattern, self.page.text_content(part))

    def painted(self, group):
        """The pixels of the picture in the colour of a side of the cut, or in that of a community's button."""
        colour = list(COLOURS[group]) if group in COLOURS else group.evaluate(COLOUR)
        return np.array(self.page.evaluate(PAINTED, colour)).reshape(-1, 2)

    def community(self, vertices):
        """The button of the community of this size."""
        return self.page.locator(f"#largest tr:has(td:nth-child(2):text-is('{vertices}')) .community")

    def click_picture(self, point):
        self.page.click("#picture", position=dict(zip("xy", point.tolist(), strict=True)))


@pytest.fixture
def pipeline(tmp_path):
    with Pipeline(str, tmp_path, transport="file", bootstrap_servers=str(tmp_path / "topics")) as pipeline:
        yield pipeline


@pytest.fixture
def tab(browser, pipeline):
    pipeline.settings |= {"http": f"127.0.0.1:{free_port()}", "page": True, "publish_every": "0s"}
    pipeline.settings["whole_every"] = "1h"
    with browser.new_page() as page:
        tab = Tab(page, f"http://{pipeline.settings['http']}/")
        yield tab
        assert page.evaluate("window.ran") is None
        assert not tab.errors
        assert all(url.startswith(tab.url) and "loaded" not in url.partition("?")[0] for url in tab.asked)


def test_it_follows_a_graph_that_splits_and_shows_names_as_text(tab, pipeline):
    bridge = {"source": MARKUP[0], "target": "n0"}
    pipeline.settings["no_communities"] = True
    pipeline.send([])
    with pipeline.operator():
        tab.open()
        tab.shows("#verdict", "No result yet")
        refused = {"note": "no edge"}
        pipeline.send(map(msgpack.packb, [clique(MARKUP), clique([f"n{at}" for at in range(9)]), bridge, refused]))
        tab.shows("#caption", "all 14 vertices and all 47 edges")
        tab.shows("#verdict", "Within epsilon. This result is exact")
        tab.shows("#cut-text", r"5 vertices are tied to the rest by 4\.76%")  # 1 of the 21 ends on that side
        tab.shows("#letters", r"in\[0\] offset 3.*source is missing")
        assert sorted(tab.page.locator("#names li").all_text_contents()) == sorted(MARKUP)
        assert tab.page.locator("body :is(img, script, #names b, [onload])").count() == 0

        assert tab.page.is_hidden("#news")

        smaller = tab.painted("smaller")
        assert tab.painted("larger")[:, 0].max() < smaller[:, 0].min()
        tab.page.hover("#picture", position=dict(zip("xy", smaller[0].tolist(), strict=True)))
        assert tab.shows("#tip", "(.*): weight [45]")[1] in MARKUP

        pipeline.send([msgpack.packb(bridge | {"op": "delete"})])
        tab.shows("#caption", "all 46 edges")
        tab.shows("#cut-text", "in 2 separate parts")
        assert len(tab.painted("apart"))
        components = tab.page.locator("#charts .card", has_text="Components").locator("circle title")
        assert components.all_text_contents() == ["generation 1: 1", "generation 2: 2"]

        pipeline.send([msgpack.packb({"op": MARKUP[0], "source": 1, "target": 2})])
        tab.shows("#verdict", "Not vouched for")
        for part in ("#doubts", "#letters"):
            tab.shows(part, '<img src="/loaded"')
    tab.shows("#link", "no answer")
    assert tab.asked.count(tab.url) == 1  # it was never reloaded

    with pipeline.operator():
        tab.open()
        tab.shows("#caption", "Generation 3: all 14 vertices")
        tab.shows("#letters", "offset 3")


def test_it_tells_of_a_community_that_breaks_away_which_keeps_its_colour_and_place(tab, pipeline):
    groups = Groups(500, 300, 200, 100)
    pipeline.send([groups.inserted()])
    with pipeline.operator():
        tab.open()
        tab.shows("#caption", "Generation 1: all 4 communities, with all 1,100 vertices")
        tab.shows("#changes", "No community has been seen")
        id, before = tab.community(200).text_content(), tab.painted(tab.community(200))
        assert len(before) > 2000

        pipeline.send([groups.cut_off(2)])
        tab.shows("#changes", f"Community {id}, of 200 vertices around .* is losing its ties to the rest")
        assert tab.page.locator("section:visible").first.get_attribute("id") == "news"
        after = tab.painted(tab.community(200))
        assert np.abs(after.mean(axis=0) - before.mean(axis=0)).max() < 3

        tab.click_picture(after.mean(axis=0))
        tab.shows("#caption", f"Generation 2: all 200 vertices of community {id}")
        tab.page.fill("#search", "109")
        expect(tab.page.locator("#matches li")).to_have_count(8)
        tab.page.press("#search", "Enter")
        tab.shows("#vertex-text", f"^109 in community {tab.community(500).text_content()}")
        tab.shows("#caption", r"the heaviest 4\d\d of 500 vertices")
        tab.page.click("#views >> text=All communities")
        tab.shows("#caption", "all 4 communities")

        pipeline.send([groups.cut_off(2, "insert")])
        tab.shows("#changes", f"Community {id}, .* was losing its ties")


def test_the_figures_wait_for_the_picture_of_their_generation(tab, pipeline):
    held = []
    pipeline.send([msgpack.packb(clique([*"abcde"]))])
    with pipeline.operator():
        tab.open()
        tab.shows("#caption", "Generation 1: all 5 vertices")
        tab.page.route("**/drawing.json*", lambda route: held.append(route))
        with tab.page.expect_request("**/drawing.json*", timeout=1000 * PATIENCE):
            pipeline.send([msgpack.packb({"source": "a", "target": "f"})])
        tab.shows("#input", "updates11")
        tab.shows("#generation", "generation 1")
        tab.shows("#report", "^vertices5")
        assert "generation 2" not in tab.page.text_content("#charts")
        held[0].continue_()
        tab.shows("#caption", "Generation 2: all 6 vertices")
        assert tab.page.text_content("#report").startswith("vertices6")


def test_names_stay_text_wherever_communities_show_them(tab, pipeline):
    pipeline.send([msgpack.packb(clique([f"n{at}" for at in range(9)]))])
    with pipeline.operator():
        tab.open()
        tab.shows("#caption", "all 9 vertices")
        pipeline.send([msgpack.packb(clique(MARKUP))])
        tab.shows("#changes", "formed, with 5 vertices")
        for part in ("#changes", "#largest", "#moved-vertices", "#moved-pairs"):
            assert set(tab.page.locator(f"{part} [data-vertex]").all_text_contents()) & set(MARKUP)
        tab.page.fill("#search", "<IMG")
        tab.page.click("#matches button")
        tab.shows("#vertex-text", re.escape(MARKUP[0]))
        assert sorted(tab.page.locator("#neighbours [data-vertex]").all_text_contents()) == sorted(MARKUP[1:])
        assert tab.page.locator("body :is(img, script, bdi *, [onload])").count() == 0


def test_a_browser_gets_in_with_the_token_as_its_password(tab, pipeline, browser):
    pipeline.send([msgpack.packb(clique([*"abc"]))])
    credentials = {"username": "anybody", "password": "sesame"}
    with pipeline.operator(http_token="sesame"), browser.new_page(http_credentials=credentials) as page:
        assert tab.page.request.get(tab.url).status == 401
        admitted = Tab(page, tab.url)
        admitted.open()
        admitted.shows("#caption", "all 3 vertices")


def test_a_large_result_is_drawn_in_a_stated_part(tab, pipeline):
    half, random = 30_000, np.random.default_rng()
    source = np.repeat(np.arange(2 * half), 4)
    target = source // half * half + random.integers(half, size=len(source))
    target[:: half // 2] = (target[:: half // 2] + half) % (2 * half)
    first = 2**62 + 1  # a double would round these names
    pipeline.send([msgpack.packb({"source": (source + first).tolist(), "target": (target + first).tolist()})])
    with pipeline.operator() as operator:
        tab.open()
        tab.page.click("#views >> text=Weakest cut")
        tab.shows("#caption", r"[23],\d{3} of 60,000 vertices.* and [\d,]+ of 2\d\d,\d{3} edges are drawn")
        assert len(tab.page.request.get(f"{tab.url}page/drawing.json").body()) < 500_000
        names = operator.status.newest.report["structure"]["weakest_cut"]["names"]
        assert tab.page.locator("#names li").all_text_contents() == list(map(str, names))
        assert min(len(tab.painted("smaller")), len(tab.painted("larger"))) > 500


def test_rows_are_drawn_by_weight(tab, pipeline, tmp_path):
    np.save(tmp_path / "matrix.npy", np.random.default_rng().standard_t(3, (5000, 4)))
    pipeline.send([json.dumps({"row": list(range(5000))}).encode()])
    with pipeline.operator(dictionary=tmp_path / "matrix.npy"):
        tab.open()
        tab.shows("#caption", r"all \d+ rows by number and weight")
        tab.shows("#verdict", "The sum of squares in every direction is within")
        assert len(tab.painted("larger")) > 100
        assert tab.page.is_hidden("#cut")


def test_the_result_of_a_plugin_is_a_table(tab, pipeline, tmp_path, monkeypatch):
    (info := tmp_path / "degrees-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: degrees\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[sparsiflow.kinds]\ndegrees = sparsiflow_degrees.kind:DegreeKind\n")
    for folder in (tmp_path, ROOT / "examples" / "plugin"):
        monkeypatch.syspath_prepend(folder)
    pipeline.send([msgpack.packb({"source": MARKUP[0], "target": list(map(str, range(30)))})])
    with pipeline.operator(kind="degrees"):
        tab.open()
        tab.shows("#caption", "20 of 31 rows")
        tab.shows("#verdict", "“degrees” gives no verdict")
        assert tab.page.locator("#lines :is(th, td)").all_text_contents()[:4] == ["vertex", "degree", MARKUP[0], "30"]


def test_a_worker_shows_its_dead_letters(tab, pipeline, bootstrap_servers, topic, tmp_path):
    with Pipeline(topic, tmp_path, bootstrap_servers=bootstrap_servers) as kafka:
        kafka.send([b"bad"])
        topics = {"input_topic": kafka.input, "delta_topic": kafka.deltas, "group": kafka.group}
        worker = kafka.spawn("worker", **topics, seed=1, http=pipeline.settings["http"], page=True)
        worker.await_log("serving HTTP")
        tab.open()
        tab.shows("#verdict", "This is a worker")
        tab.shows("#letters", r"\[0\] offset 0")


def test_it_chooses_among_many_graphs_and_shows_their_names_as_text(tab, pipeline):
    odd = [*MARKUP, "../a?b#c&graph=d+%41", " a\n\x00", "W" * 4096]
    write(pipeline, *(result(f"shop {at:05}", 1, 1 + at % 7) for at in range(10_000)))
    write(pipeline, *(result(name, 2, 10 + at, ["a doubt"]) for at, name in enumerate(odd)))
    page, buttons = tab.page, tab.page.locator("#graphs button")
    with served(pipeline):
        tab.open()
        tab.shows("#verdict", "Choose a graph")
        tab.shows("#graph-count", "10,008 graphs, page 1")
        page.click("#later")
        tab.shows("#graphs", "shop 00020")
        page.fill("#prefix", "shop 0999")
        tab.shows("#graph-count", "^10 graphs$")
        page.press("#prefix", "Enter")
        tab.shows("#caption", "all 3 vertices and all 2 edges")
        write(pipeline, result("shop 09990", 5, 4))
        tab.shows("#caption", "Generation 5: all 5 vertices")
        page.reload()
        tab.shows("#graph", "^shop 09990$")

        page.fill("#prefix", "")
        page.check("#only-doubted")
        expect(buttons).to_have_count(len(odd))
        for at, name in enumerate(sorted(odd)):
            buttons.nth(at).click()
            tab.shows("#caption", f"all {10 + odd.index(name)} edges")
            tab.shows("#verdict", "Not vouched for")
            shown = page.text_content("#graph")
            assert shown.isprintable()
            assert (json.loads(shown) if shown.startswith('"') else shown) == name
            assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        assert not page.locator("#chooser :is(img, b, svg, script), header :is(img, b, svg, script)").count()

        page.goto(f"{tab.url}#graph=nobody")
        tab.shows("#verdict", "No graph 'nobody' has been published")
        expect(page.locator("#result")).to_be_hidden()
