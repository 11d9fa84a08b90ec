"""docker-compose.yml without Docker: its own commands and settings, with addresses and volumes made local."""

import re

import pytest

from tests.support.compose import COMPOSE, SERVICES, Services
from tests.support.shell import ROOT, run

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


def test_the_services_turn_the_sample_into_a_sparsifier(start_broker, tmp_path):
    Services(start_broker, tmp_path).check()


def test_the_test_profile_selects_the_integration_tests():
    listed = run("python", "-m", "pytest", *SERVICES["tests"]["command"], "--collect-only", "-q", __file__, cwd=ROOT)
    assert re.findall(r"::(\w+)", listed) == ["test_the_services_turn_the_sample_into_a_sparsifier"]
