"""docker-compose.yml without Docker: its own commands and settings, with addresses and volumes made local."""

import re
import subprocess
from contextlib import ExitStack, closing
from http.client import HTTPConnection

import pytest
import yaml

from tests.support.broker import HOST, LocalBroker, free_port
from tests.support.pipeline import until
from tests.support.shell import ROOT, environment, run, sample_error

COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
SERVICES = COMPOSE["services"]
STAGES = dict(re.findall(r"^FROM \S+ AS (\w+)\n((?:(?!FROM).*\n)*)", (ROOT / "Dockerfile").read_text(), re.MULTILINE))


def test_everything_that_the_files_name_exists():
    for service in SERVICES.values():
        for name, wait in service.get("depends_on", {}).items():
            assert "healthcheck" in SERVICES[name] or wait["condition"] != "service_healthy"
        for volume in service.get("volumes", []):
            source = volume.split(":")[0]
            assert (ROOT / source).exists() if source.startswith(".") else source in COMPOSE["volumes"]
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
    for sources in re.findall(r"^COPY (?!--from)(?:--\S+ )*(.*) \S+$", "".join(STAGES.values()), re.MULTILINE):
        assert all((ROOT / source).exists() for source in sources.split())


@pytest.mark.parametrize("name", [name for name in SERVICES if "build" in SERVICES[name]])
def test_our_images_do_not_run_as_root(name):
    assert int(re.findall(r"^USER (\d+)", STAGES[SERVICES[name]["build"]["target"]], re.MULTILINE)[-1]) > 0


@pytest.fixture
def kafka(start_broker, tmp_path):
    """A broker with the properties that the image makes of the service's variables, but for its places."""
    variables = SERVICES["kafka"]["environment"].items()
    properties = {name.removeprefix("KAFKA_").lower().replace("_", "."): value for name, value in variables}
    assert f"PLAINTEXT://{SERVICES['producer']['environment']['SPARSIFLOW_BOOTSTRAP_SERVERS']}" in properties.pop(
        "advertised.listeners"
    )
    for place in ("listeners", "controller.quorum.voters", "log.dirs"):
        del properties[place]
    return start_broker(LocalBroker(tmp_path / "kafka", properties=properties))


def test_the_services_turn_the_sample_into_a_sparsifier(kafka, tmp_path):
    http = f"{HOST}:{free_port()}"

    def local(service, text):
        for source, target, *_ in (volume.split(":") for volume in service.get("volumes", [])):
            folder = ROOT / source if source.startswith(".") else tmp_path / source
            folder.mkdir(exist_ok=True)
            text = re.sub(f"^{target}", str(folder), text)
        return re.sub(r"[\d.]+:9464", http, text.replace("kafka:19092", kafka.address))

    def start(name):
        service = SERVICES[name]
        variables = {key: local(service, value) for key, value in service["environment"].items()}
        command = ["sparsiflow", *(local(service, word) for word in service["command"])]
        process = stack.enter_context(subprocess.Popen(command, cwd=tmp_path, env=environment(**variables)))
        stack.callback(process.kill)
        return process

    def healthy():
        assert operator.poll() is None
        check = [local({}, word) for word in SERVICES["operator"]["healthcheck"]["test"][1:]]
        return subprocess.run(check, env=environment(no_proxy=HOST), capture_output=True).returncode == 0

    result = tmp_path / "results" / "sparse.csv"
    with ExitStack() as stack:
        assert start("producer").wait() == 0
        operator = start("operator")
        until(healthy)
        subscriber = start("subscriber")
        until(lambda: result.exists() or subscriber.poll() is not None)
        assert sample_error(result) <= 0.3
        with closing(HTTPConnection(http)) as page:
            page.request("GET", "/")
            assert b"<canvas" in page.getresponse().read()
        operator.terminate()
        assert operator.wait() == 0
    assert any((tmp_path / "state").iterdir())


def test_the_test_profile_selects_the_integration_tests():
    listed = run("python", "-m", "pytest", *SERVICES["tests"]["command"], "--collect-only", "-q", __file__, cwd=ROOT)
    assert re.findall(r"::(\w+)", listed) == ["test_the_services_turn_the_sample_into_a_sparsifier"]
