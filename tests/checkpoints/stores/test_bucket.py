"""URLs and errors of a bucket, against a server that gives one answer. tests/live has a real MinIO."""

import threading
import time
import traceback
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from sparsiflow.checkpoints.stores import bucket
from sparsiflow.checkpoints.stores.objects import open_objects
from sparsiflow.errors import DiskError, MissingError, SettingsError, StoreOutageError

SECRET = "hunter2hunter2"


class Echo(BaseHTTPRequestHandler):
    """Refuses each request with the server's `answer`, and quotes it in full, as S3 does for a wrong signature."""

    def refuse(self):
        self.rfile.read(int(self.headers.get("Content-Length", 0)))
        if self.server.answer is None:
            self.server.ended.wait()
            return
        status, code = self.server.answer
        body = f"<Error><Code>{code}</Code><Message>{self.path} {self.headers}</Message></Error>".encode()
        self.server.echoes.append(body.decode())
        self.send_response(status)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    do_GET = do_PUT = do_POST = do_DELETE = refuse

    def log_message(self, *_):
        pass


@pytest.fixture(autouse=True)
def server(monkeypatch):
    """Every service's endpoint is this server, and every credential a dummy."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Echo) as server:
        server.answer, server.echoes, server.ended = (403, "AccessDenied"), [], threading.Event()
        for name in "AWS_ENDPOINT_URL", "AWS_ENDPOINT_URL_S3", "GOOGLE_BASE_URL", "AZURE_STORAGE_ENDPOINT":
            monkeypatch.setenv(name, f"http://127.0.0.1:{server.server_port}")
        for name in "AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN", "GOOGLE_BEARER_TOKEN":
            monkeypatch.setenv(name, SECRET)
        monkeypatch.setenv("AZURE_STORAGE_ACCOUNT_NAME", "account")
        monkeypatch.setenv("AZURE_STORAGE_SAS_KEY", f"sv=1&sig={SECRET}")
        monkeypatch.setattr(bucket, "_RETRY_SECONDS", 0)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.ended.set()
        server.shutdown()


def failure(call):
    """The error of a call. Neither it nor its traceback may hold the secret."""
    with pytest.raises((DiskError, SettingsError)) as raised:
        call()
    assert SECRET not in "".join(traceback.format_exception(raised.value))
    return raised.value


@pytest.mark.parametrize(
    "url", ["s3://b/p", "s3a://b", "gs://b/p/", "az://c/p", "abfss://c@account.dfs.core.windows.net/p"]
)
def test_a_credential_that_the_server_echoes_is_in_no_error(server, url):
    objects = open_objects(url)
    assert str(objects) == url.rstrip("/")
    for call in (
        objects.list,
        lambda: objects.get("a"),
        lambda: objects.get_ranges("a", [(0, 1)]),
        lambda: objects.put("a", b"1"),
        lambda: objects.put_if_absent("a", b"1"),
        lambda: objects.delete(["a", "b"]),
    ):
        assert "access is denied" in str(failure(call))
        assert SECRET in server.echoes.pop()


@pytest.mark.parametrize(
    ("status", "code", "kind", "words"),
    [
        (404, "NoSuchKey", MissingError, "s3://b/p/a does not exist"),
        (404, "NoSuchBucket", DiskError, "no such bucket"),
        (404, "ContainerNotFound", DiskError, "no such bucket"),
        (403, "SignatureDoesNotMatch", DiskError, "denied (the store answered 403 SignatureDoesNotMatch)"),
        (400, "ExpiredToken", DiskError, "ExpiredToken"),
        (501, "NotImplemented", DiskError, "501"),
        (301, "PermanentRedirect", DiskError, "AWS_REGION"),
        (503, "SlowDown", StoreOutageError, "503 SlowDown"),
        (429, "", StoreOutageError, "Too Many Requests"),
        (400, "RequestTimeout", StoreOutageError, "RequestTimeout"),
        (507, "XMinioStorageFull", StoreOutageError, "it is full"),
        (403, "QuotaExceeded", StoreOutageError, "it is full"),
    ],
)
def test_an_outage_is_told_from_a_store_that_will_never_work(server, status, code, kind, words):
    server.answer = status, code
    error = failure(lambda: open_objects("s3://b/p").get("a"))
    assert type(error) is kind
    assert words in str(error)


def test_a_write_is_never_said_to_be_missing(server):
    server.answer = 404, ""
    assert type(failure(lambda: open_objects("s3://b").put("a", b""))) is DiskError


def test_a_server_that_never_answers_is_given_up(server, monkeypatch):
    server.answer = None
    monkeypatch.setattr(bucket, "_STALL_SECONDS", 0.1)
    objects, began = open_objects("s3://b"), time.monotonic()
    for call in objects.list, lambda: objects.get("a"), lambda: objects.put("a", b"1"):
        error = failure(call)
        assert type(error) is StoreOutageError
        assert "did not answer in time" in str(error)
    assert time.monotonic() - began < 25


@pytest.mark.parametrize(
    "url",
    [
        f"s3://key:{SECRET}@b/p",
        f"s3://key:a/{SECRET}@b/p",
        f"s3://{SECRET}@b",
        f"s3://key:{SECRET}",
        f"az://c/p?sig={SECRET}",
        f"abfs://c:{SECRET}@account.dfs.core.windows.net/p",
        f"gs://b/p#{SECRET}",
        f"ftp://b/{SECRET}",
        f"https://localhost/{SECRET}",
        f"file:///{SECRET}",
        f"s3:/b/{SECRET}",
        "s3://",
    ],
)
def test_other_urls_are_refused_without_being_repeated(url):
    assert type(failure(lambda: open_objects(url))) is SettingsError


@pytest.mark.parametrize(
    ("url", "name", "value", "words"),
    [
        ("s3://b", "AWS_SESSION_TOKEN", f"{SECRET}\n", "AWS_SESSION_TOKEN holds a line break"),
        ("s3://b", "AWS_ENDPOINT_URL", "127.0.0.1:1", "AWS_ENDPOINT_URL must be a URL"),
        ("s3://b", "AWS_SKIP_SIGNATURE", SECRET, "AWS_*"),
        ("gs://b", "GOOGLE_SERVICE_ACCOUNT", f'{{"private_key": "{SECRET}"}}', "service account's key"),
    ],
)
def test_a_malformed_variable_is_refused_without_its_value(monkeypatch, url, name, value, words):
    monkeypatch.setenv(name, value)
    error = failure(lambda: open_objects(url))
    assert type(error) is SettingsError
    assert words in str(error)


def test_without_obstore_the_error_says_how_to_get_it(monkeypatch):
    monkeypatch.setattr("sparsiflow_sketches.errors.find_spec", lambda module: None)
    with pytest.raises(SettingsError, match=r"needs obstore.*install"):
        open_objects("s3://b")
