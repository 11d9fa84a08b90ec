"""How a file falls into blocks, and whether kernels or Python read them, must not show."""

import csv
import io
import random
import tracemalloc

import pytest

from sparsiflow.files.errors import FileError
from sparsiflow.files.reading import feed
from sparsiflow.files.text import source, table
from sparsiflow.settings.files import ReadSettings
from sparsiflow_sketches.errors import InvalidUpdateError, SparsiflowError
from tests.support.files import EDGES, saved, updates

NAMES = ["7", "-7", "007", "0", "9" * 18, "9" * 19, "a", "a b", "Zoë", "肝", "x,y;z", 'say "hi"', "two\nlines"]
WEIGHTS = ["1", "20", "0.1", "2.675", "1e-3", "123456789.123456789", "9007199254740993", "0.30000000000000004", ".5"]


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(source, "BLOCK_BYTES", 701)
    monkeypatch.setattr(table, "COMPILED_FROM_BYTES", 50)


@pytest.mark.parametrize("seed", range(24))
def test_what_the_csv_module_writes_is_read_back(tmp_path, small_blocks, seed):
    rng = random.Random(seed)
    names, text = NAMES[: rng.choice([2, 6, 10, 13])], io.StringIO()
    rows = [[rng.choice(["insert", "delete"]), *rng.choices(names, k=2), rng.choice(WEIGHTS)] for _ in range(400)]
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    writer = csv.writer(text, delimiter=",;\t "[seed % 4], lineterminator=rng.choice(["\n", "\r\n"]), quoting=quoting)
    writer.writerow(["op", "source", "target", "weight"])
    for row in rows:
        writer.writerow(row)
        text.write(rng.choice(["\n", "# note\n", *[""] * 60]))
    path = saved(tmp_path, text.getvalue().encode(rng.choice(["utf-8", "utf-16"])))
    assert updates(path) == [(u, v, float(weight) * (1 if op == "insert" else -1)) for op, u, v, weight in rows]


def test_kernels_and_python_agree_on_damaged_files_and_neither_crashes(tmp_path, monkeypatch):
    def outcome(path, compiled_from):
        monkeypatch.setattr(table, "COMPILED_FROM_BYTES", compiled_from)
        try:
            return updates(path)
        except SparsiflowError:
            return None

    rng, refused = random.Random(0), 0
    for _ in range(500):
        text = list(rng.choice(["u,v,w\n", "", "# u,v,w\n"]) + "1,2,3\n20,3,0.5\n3,41,7\n" * 3)
        for _ in range(rng.randrange(1, 3)):
            text.insert(rng.randrange(len(text)), rng.choice([*'"",,; \t\r\n\n#%-+.e0\'é\x0b', '""', "//", "\n\n"]))
        path = saved(tmp_path, "".join(text).replace(",", rng.choice(",,; \t")))
        expected = outcome(path, 1 << 30)
        assert outcome(path, 1) == expected, text
        refused += expected is None
    assert 50 < refused < 450


def test_a_kernel_reads_a_weight_to_the_same_last_bit_as_python(tmp_path):
    rng = random.Random(0)
    cells = [f"{rng.random() * 10 ** rng.randrange(-3, 12):.{rng.randrange(19)}f}" for _ in range(30_000)]
    cells += [f"{2**53 // 2**shift + odd}.{'5' if shift else '0'}" for shift in (0, 1) for odd in range(50)]  # ties
    path = saved(tmp_path, "u,v,weight\n" + "".join(f"1,2,{cell}\n" for cell in cells))
    assert [weight for _, _, weight in updates(path)] == list(map(float, cells))


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_an_error_far_down_has_its_line(tmp_path, small_blocks, end):
    lines = ["u,v,weight", *["1,2,3", "4,5,6", ""] * 400, "7,8,x", "1,2,3"]
    with pytest.raises(FileError, match="line 1202: weight 'x'"):
        updates(saved(tmp_path, end.join(lines)))


def test_an_update_that_the_sketch_refuses_has_its_line(tmp_path):
    def refuse(batch):
        raise InvalidUpdateError("no room", 1)

    with pytest.raises(FileError, match=r"edges\.txt, line 4: no room"):
        feed(saved(tmp_path, "u,v\n1,2\n\n3,4\n"), EDGES, ReadSettings(), None, refuse)


def test_memory_does_not_grow_with_the_file(tmp_path, monkeypatch):
    monkeypatch.setattr(source, "BLOCK_BYTES", 64 << 10)

    def peak(lines):
        path = saved(tmp_path, b"12345,67890\n" * lines)
        tracemalloc.start()
        try:
            assert feed(path, EDGES, ReadSettings(), None, len) == lines
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    updates(saved(tmp_path, b"1,2\n" * 50_000))  # loads the kernels
    assert peak(1_000_000) < 2 * peak(50_000)
