"""What every `ObjectStore` must do. A test class inherits from `ObjectStoreContract`, and has a fixture `objects`."""

import os
import tempfile
from concurrent.futures import ThreadPoolExecutor

import pytest

from sparsiflow.errors import DiskError, MissingError, StoreOutageError


class ObjectStoreContract:
    def test_objects_are_stored_replaced_listed_and_deleted(self, objects):
        assert objects.list() == objects.list("a") == []
        for name in "a/b/c", "a/d", "ab", "empty":
            objects.put(name, b"old")
        objects.put("a/d", memoryview(bytearray(b"new")))
        objects.put("empty", b"")
        assert (objects.get("a/d"), objects.get("empty")) == (b"new", b"")
        assert objects.list() == ["a/b/c", "a/d", "ab", "empty"]
        assert objects.list("a") == objects.list("a/") == ["a/b/c", "a/d"]
        objects.delete(iter(["a/d", "never", "ab"]))
        objects.delete([])
        assert objects.list() == ["a/b/c", "empty"]

    def test_a_missing_object_has_its_own_error(self, objects):
        with tempfile.TemporaryFile() as file:
            for read in objects.get, lambda n: objects.get_ranges(n, [(0, 1)]), lambda n: objects.download(n, file):
                with pytest.raises(MissingError, match="some/name"):
                    read("some/name")

    def test_one_of_several_writers_wins_a_name(self, objects):
        with ThreadPoolExecutor(6) as pool:
            found = set(pool.map(lambda writer: objects.put_if_absent("first", b"%d" % writer), range(6)))
        assert found == {objects.get("first")} == {objects.put_if_absent("first", b"late")}

    def test_ranges_come_in_the_order_asked(self, objects):
        data = os.urandom(100_000)
        objects.put("pack", data)
        ranges = [(start * 7919 % 99_000, start % 50) for start in range(3000)] + [(0, len(data))]
        assert objects.get_ranges("pack", ranges) == [data[start : start + length] for start, length in ranges]
        assert objects.get_ranges("pack", []) == []

    @pytest.mark.parametrize("ranges", [[(5, 10)], [(20, 5)], [(0, 2), (20, 5)]])
    def test_a_range_beyond_the_end_is_no_outage(self, objects, ranges):
        objects.put("short", bytes(10))
        with pytest.raises(DiskError) as raised:
            objects.get_ranges("short", ranges)
        assert not isinstance(raised.value, StoreOutageError)

    def test_a_large_file_goes_there_and_back(self, objects):
        data = os.urandom(1 << 20) * 17 + b"end"
        with tempfile.TemporaryFile() as source, tempfile.TemporaryFile() as copy:
            source.write(data)
            objects.put("large", source)
            objects.download("large", copy)
            copy.seek(0)
            assert copy.read() == data
        assert objects.get("large") == data
        assert objects.get_ranges("large", [(1, len(data) - 1)]) == [data[1:]]
