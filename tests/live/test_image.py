"""The Dockerfile's operator image, built by Buildah, and the Compose file's services run from it."""

import json
import os
import shutil
import subprocess

import pytest

from sparsiflow.kernels import listed
from sparsiflow_sketches.base.portable import TARGETS
from tests.support.compose import Services
from tests.support.image import Image, terminate
from tests.support.minio import BUCKET, Minio
from tests.support.pipeline import until
from tests.support.shell import SAMPLE, give_up, require, sample_error
from tests.support.tenants import Tenants, event

pytestmark = pytest.mark.timeout(1800)

USER, STRANGER = 10001, 54321


@pytest.fixture(scope="module")
def image(tmp_path_factory):
    require("buildah", "debootstrap", "apt-get")
    if os.geteuid():
        give_up("debootstrap needs root")
    with Image(tmp_path_factory.mktemp("image")) as image:
        image.build()
        yield image


def output(image, container, *command, variables=None, volumes=None, user=None):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    process = image.start(container, command, variables or {}, volumes or {}, user, **options)
    text = process.communicate()[0]
    assert process.returncode == 0, text
    return text


class Containers(Services):
    """Each service has a container of its own. Without `user`, it runs as the image says."""

    terminate = staticmethod(terminate)

    def __init__(self, image, start_broker, folder, user=None):
        super().__init__(start_broker, folder)
        self.image, self.entrypoint, self.user, self.containers = image, image.config["Entrypoint"], user, {}

    def launch(self, name, command, variables, volumes, **options):
        if name not in self.containers:
            self.containers[name] = self.image.container()
        for target, folder in volumes.items():
            if folder.is_relative_to(self.folder):  # Docker gives a new volume the owner that its path has in the image
                os.chown(folder, self.user or self.path(name, target).stat().st_uid, -1)
        return self.image.start(self.containers[name], command, variables, volumes, self.user, **options)

    def while_running(self):
        # This starts the process that answers queries. A subscriber can have a result just before the page does.
        until(lambda: json.loads(self.get("/page/drawing.json")))

    def path(self, name, inside):
        return self.image.files(self.containers[name]) / inside.lstrip("/")

    def owners(self):
        """The users who wrote the checkpoints and the result."""
        return {path.stat().st_uid for name in ("state", "results") for path in (self.folder / name).iterdir()}


def test_the_compose_services_run_from_the_image_and_compile_nothing(image, start_broker, tmp_path):
    services = Containers(image, start_broker, tmp_path)
    services.check()
    assert services.owners() == {USER}
    for name in services.containers:
        assert not list(services.path(name, "/var/cache/sparsiflow").rglob("*.nbc"))
    # Numba did choose that folder, so any kernel that had been compiled would be there.
    assert list(services.path("operator", "/var/cache/sparsiflow").iterdir())


def test_they_also_run_as_a_user_whom_the_image_does_not_know(image, start_broker, tmp_path, capfd):
    services = Containers(image, start_broker, tmp_path, STRANGER)
    services.check()
    assert services.owners() == {STRANGER}
    log = capfd.readouterr().err
    assert "published generation 1" in log
    assert "compiling" not in log


def test_a_group_keeps_many_graphs_in_an_object_store_and_compiles_nothing(image, pipeline, tmp_path):
    require("minio")
    tenants, container, expected = Tenants(pipeline, 2), image.container(), {}
    flags = ["--graph-field=tenant", f"--group={pipeline.output}", "--upsert", "--window=1d", "--transport=confluent"]
    flags += [f"--input-topic={pipeline.input}", f"--output-topic={pipeline.output}", f"--state-dir=s3://{BUCKET}/many"]
    with Minio(tmp_path / "minio") as minio:
        variables = minio.environment | {"SPARSIFLOW_BOOTSTRAP_SERVERS": pipeline.settings["bootstrap_servers"]}
        for weight in (1, 2):  # the second run takes over from the first one's checkpoints, and replaces every row
            for partition, name in enumerate(("north", "south")):
                rows = [event(name, f"v{at}", f"w{at}", weight=weight) for at in range(500)]
                tenants.send(rows, partition, keys=[f"{name}-{at}" for at in range(500)])
                expected[name] = {(f"v{at}", f"w{at}"): weight for at in range(500)}
            output(image, container, "sparsiflow", "run", *flags, "--until-caught-up", variables=variables)
            assert tenants.results() == expected
    assert not list((image.files(container) / "var/cache/sparsiflow").rglob("*.nbc"))


def test_it_has_the_extras_that_an_operator_needs(image):
    modules = "confluent_kafka, fastavro, google.protobuf, grpc_tools.protoc, obstore, pyarrow.parquet"
    assert output(image, image.container(), "python", "-c", f"import {modules}, os; print(os.getuid())") == f"{USER}\n"


@pytest.mark.parametrize("target", [*TARGETS])
def test_every_target_has_every_kernel(image, target):
    folders = image.files(image.container()).glob("opt/sparsiflow/lib/*/site-packages/*/base/__pycache__/portable")
    assert len(list((next(folders) / target).iterdir())) == len(list(listed()))


@pytest.mark.parametrize("variables", [{}, {"NUMBA_ENABLE_AVX": 0}], ids=["this processor", "an old one"])
def test_a_user_who_can_write_no_cache_compiles_nothing(image, variables, tmp_path):
    shutil.copy(SAMPLE, tmp_path)
    os.chown(tmp_path, STRANGER, -1)
    container, options = image.container(), {"variables": variables, "volumes": {"/state": tmp_path}, "user": STRANGER}
    assert "of which 0 had to be compiled" in output(image, container, "sparsiflow", "compile", **options)
    command = ["sparsiflow", "sparsify", SAMPLE.name, "-o", "sparse.csv", "--storage", "sketch"]
    assert "compiling" not in output(image, container, *command, **options)
    assert sample_error(tmp_path / "sparse.csv") <= 0.3
