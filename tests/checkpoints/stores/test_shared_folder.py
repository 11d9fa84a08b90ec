import errno
import os
import threading
import time

import pytest

from sparsiflow.checkpoints.stores import shared_folder
from sparsiflow.checkpoints.stores.objects import open_objects
from sparsiflow.errors import DiskError, StoreOutageError
from tests.support.objects import ObjectStoreContract


@pytest.fixture
def objects(tmp_path):
    return open_objects(str(tmp_path / "state"))


class TestSharedFolder(ObjectStoreContract):
    pass


def test_reading_makes_nothing_and_files_are_private(objects, tmp_path):
    assert objects.list() == []
    assert not (tmp_path / "state").exists()
    objects.put("a", b"")
    objects.put_if_absent("b", b"")
    assert {(tmp_path / "state" / name).stat().st_mode & 0o777 for name in "ab"} == {0o600}


def test_a_full_volume_is_an_outage_and_keeps_the_old_object(objects, tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    objects.put("a", b"old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(StoreOutageError, match="No space left"):
        objects.put("a", b"new")
    assert objects.get("a") == b"old"
    assert not list((tmp_path / "state/.partial").iterdir())


def test_a_file_in_place_of_the_folder_is_no_outage(objects, tmp_path):
    (tmp_path / "state").touch()
    for call in objects.list, lambda: objects.put("a", b""), lambda: objects.get("a"):
        with pytest.raises(DiskError) as raised:
            call()
        assert type(raised.value) is DiskError


def test_a_volume_that_hangs_is_given_up_and_the_write_never_lands(objects, tmp_path, monkeypatch):
    objects.put("a", b"old")
    back = threading.Event()
    monkeypatch.setattr(shared_folder, "_STALL_SECONDS", 0.1)
    monkeypatch.setattr(os, "fsync", lambda descriptor: back.wait())
    with pytest.raises(StoreOutageError, match="has not answered"):
        objects.put("a", b"new")
    back.set()
    while list((tmp_path / "state/.partial").iterdir()):
        time.sleep(0.01)
    assert objects.get("a") == b"old"


def test_what_a_killed_writer_left_is_hidden_and_later_removed(objects, tmp_path):
    partial = tmp_path / "state/.partial"
    partial.mkdir(parents=True)
    for name, age in ("abandoned", 7200), ("being-written", 60):
        (partial / name).touch()
        os.utime(partial / name, (time.time() - age,) * 2)
    objects.put("a", b"")
    assert objects.list() == ["a"]
    assert [path.name for path in partial.iterdir()] == ["being-written"]
