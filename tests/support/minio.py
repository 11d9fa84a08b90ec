"""A real MinIO on 127.0.0.1, which speaks S3. The program `minio` is looked for on PATH."""

import hashlib
import json
import os
import shutil
import signal
import subprocess
import urllib.request
from contextlib import suppress
from pathlib import Path
from typing import Self

from .broker import HOST, free_port
from .pipeline import until

BUCKET = "states"
KEY, SECRET = "dummy-key-id", "dummy-secret-key"
_OFFLINE = {"MINIO_UPDATE": "off", "MINIO_BROWSER": "off", "MINIO_CALLHOME_ENABLE": "off"}


def require_minio() -> None:
    """Skip a test if there is no MinIO, or fail it in CI."""
    import pytest  # the soak uses this module without it

    if not shutil.which("minio"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("minio is not on PATH")


class Minio:
    """Has one bucket, and keeps its data and port over `kill` and `start`. It is a context manager too."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.port = folder, free_port()
        self.endpoint = f"http://{HOST}:{self.port}"
        self.environment = {
            "AWS_ENDPOINT_URL": self.endpoint,
            "AWS_ENDPOINT_URL_S3": self.endpoint,
            "AWS_ACCESS_KEY_ID": KEY,
            "AWS_SECRET_ACCESS_KEY": SECRET,
        }
        """What a client needs, so that it looks for no other server or key."""
        self._process: subprocess.Popen | None = None

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()

    def url(self, path: str) -> str:
        return f"s3://{BUCKET}/{path}"

    def start(self) -> None:
        """Returns when the server takes writes."""
        data, certificates, log = self.folder / "data", self.folder / "certs", self.folder / "minio.log"
        (data / BUCKET).mkdir(parents=True, exist_ok=True)
        command = ["minio", "server", data, "--certs-dir", certificates, "--address", f"{HOST}:{self.port}"]
        variables = os.environ | _OFFLINE | {"MINIO_ROOT_USER": KEY, "MINIO_ROOT_PASSWORD": SECRET}
        with log.open("ab") as file:
            self._process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=file, stderr=file, env=variables)
        try:
            until(lambda: self._process.poll() is not None or self._is_ready())
            assert self._process.poll() is None, log.read_text()
        except BaseException:
            self.kill()
            raise

    def kill(self) -> None:
        if self._process:
            self._process.kill()
            self._process.wait()

    def pause(self) -> None:
        self._process.send_signal(signal.SIGSTOP)

    def resume(self) -> None:
        self._process.send_signal(signal.SIGCONT)

    def set_quota(self, size: int) -> None:
        """Make the bucket refuse every object of at least `size` bytes, as a full one does. 0 lifts the quota."""
        body = json.dumps({"quota": size, "size": size, "quotatype": "hard"})
        signing = ["--aws-sigv4", "aws:amz:us-east-1:s3", "--user", f"{KEY}:{SECRET}"]
        signing += ["--header", f"x-amz-content-sha256: {hashlib.sha256(body.encode()).hexdigest()}"]
        url = f"{self.endpoint}/minio/admin/v3/set-bucket-quota?bucket={BUCKET}"
        subprocess.run(["curl", "-fsS", "--noproxy", "*", "-X", "PUT", "--data", body, *signing, url], check=True)

    def _is_ready(self) -> bool:
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with suppress(OSError), direct.open(f"{self.endpoint}/minio/health/cluster", timeout=5):
            return True
        return False
