"""The Helm chart, judged by a real API server at the restricted Pod Security level, and by our own settings."""

import json
import re

import pytest
import yaml

from sparsiflow.cli import _parser
from sparsiflow.service.operator import Operator
from sparsiflow.settings.http import HttpSettings
from sparsiflow.settings.service import RUN_GROUPS
from sparsiflow.settings.sources import Sources, declared
from tests.support.kubernetes import api_server
from tests.support.shell import ROOT

CHART = ROOT / "deploy" / "chart"
IMAGE = {"image": "localhost/sparsiflow:0.1.0"}
TOPICS = {"bootstrap-servers": "127.0.0.1:9092", "input-topic": "edges", "output-topic": "sparse"}
GROUP = {"graph-field": "tenant", "group": "graphs"}
STORE = {"state-dir": "s3://bucket/graphs"}
SECRETS = [field.name for group in RUN_GROUPS for field, setting in declared(group) if setting.secret]


def values(settings=None, **others):
    return IMAGE | {"settings": TOPICS | (settings or {})} | others


def from_secrets(*variables):
    return {variable: {"name": "logins", "key": variable.lower()} for variable in variables}


EVERYTHING = values(
    {
        "input-topic": ["edges", "more"],
        "security-protocol": "SASL_SSL",
        "sasl-username": "-a $(HOME) $$ 'b': \"c\" #d",
        "ssl-cafile": "/secrets/kafka.ca/ca.crt",
        "max-edges": 2_000_000,
        "epsilon": 0.25,
        "api": True,
        "page": False,
    },
    secretEnv=from_secrets("SPARSIFLOW_SASL_PASSWORD", "SPARSIFLOW_HTTP_TOKEN"),
    secretFiles=["kafka.ca"],
    env={"AWS_REGION": "eu-west-1"},
    volume={"size": "1Ti", "storageClass": "fast"},
    imagePullSecrets=["registry"],
    serviceAccountName="own",
    user=None,
    podAnnotations={"prometheus.io/scrape": "true"},
    podLabels={"team": "graphs", "app.kubernetes.io/name": "other"},
    nodeSelector={"kubernetes.io/arch": "amd64"},
    tolerations=[{"key": "graphs", "operator": "Exists"}],
)
MANUAL = re.findall(r"^```yaml\n(.*?)^```", (ROOT / "docs" / "deploying.md").read_text(), re.MULTILINE | re.DOTALL)
CASES = {
    "one graph on a volume": values(),
    "one graph on an object store": values(STORE),
    "a group on an object store": values(GROUP | STORE | {"max-graphs": 1_000_000}, replicas=3),
    "a group on a new volume": values(GROUP, replicas=3),
    "a group on an existing volume": values(GROUP, replicas=3, volume={"existingClaim": "shared"}),
    "a standby": values({"graph-field": "tenant"} | STORE, replicas=2),
    "everything": EVERYTHING,
    **{f"example {number} of the manual": yaml.safe_load(text) for number, text in enumerate(MANUAL, 1)},
}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with api_server(tmp_path_factory.mktemp("kubernetes")) as server:
        server.output("kubectl", "create", "namespace", "restricted")
        levels = [f"pod-security.kubernetes.io/{mode}=restricted" for mode in ("enforce", "warn")]
        server.output("kubectl", "label", "namespace", "restricted", *levels)
        for account in ("default", "own"):  # no controller runs that would make the first
            server.output("kubectl", "create", "serviceaccount", account)
        yield server


def render(server, given, release="sparsiflow"):
    text = server.output("helm", "template", release, CHART, "--values=-", text=json.dumps(given))
    return {found["kind"]: found for found in yaml.safe_load_all(text) if found}


def pod_of(objects):
    return objects["Deployment"]["spec"]["template"]["spec"]


def container_of(objects):
    return pod_of(objects)["containers"][0]


def objections(server, objects):
    """What the server has against the objects, and against their pod, which only then meets Pod Security in full."""
    pod = {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "operator"}, "spec": pod_of(objects)}
    text = yaml.safe_dump_all([*objects.values(), pod])
    done = server.call("kubectl", "create", "--dry-run=server", "--validate=strict", "--filename=-", text=text)
    assert done.stderr or not done.returncode
    return done.stderr


def settings_of(objects):
    """The settings as `run` gathers them, after Kubernetes has filled in the secrets and unescaped the dollars."""
    container = container_of(objects)
    assert not re.search(r"\$\(", json.dumps(container).replace("$$", ""))
    flags = vars(_parser().parse_args([word.replace("$$", "$") for word in container["args"]]))
    variables = {entry["name"]: entry.get("value", "12345") for entry in container.get("env", [])}
    assert flags["_command"].name == "run"
    return Sources(flags["_command"].groups, flags, variables)


@pytest.mark.parametrize("case", CASES)
def test_the_server_and_the_operator_accept_it(server, case):
    objects = render(server, CASES[case])
    assert objections(server, objects) == ""
    Operator(settings_of(objects))  # checks the settings, and connects to nothing
    pod, container = pod_of(objects), container_of(objects)
    assert pod["enableServiceLinks"] is False
    assert container["securityContext"]["readOnlyRootFilesystem"] is True
    assert settings_of(objects).load(HttpSettings).http[1] == container["ports"][0]["containerPort"]
    labels = objects["Deployment"]["spec"]["template"]["metadata"]["labels"]
    assert objects["Service"]["spec"]["selector"].items() <= labels.items()


@pytest.mark.parametrize(
    ("case", "strategy", "claim", "access"),
    [
        ("one graph on a volume", "Recreate", "sparsiflow", "ReadWriteOnce"),
        ("one graph on an object store", "Recreate", None, None),
        ("a group on an object store", "RollingUpdate", None, None),
        ("a group on a new volume", "RollingUpdate", "sparsiflow", "ReadWriteMany"),
        ("a group on an existing volume", "RollingUpdate", "shared", None),
    ],
)
def test_the_checkpoints_have_a_place_that_suits_the_replicas(server, case, strategy, claim, access):
    objects = render(server, CASES[case])
    assert objects["Deployment"]["spec"]["strategy"]["type"] == strategy
    claims = [volume["persistentVolumeClaim"] for volume in pod_of(objects)["volumes"] if volume["name"] == "state"]
    assert claims == ([{"claimName": claim}] if claim else [])
    assert [mount["mountPath"] for mount in container_of(objects)["volumeMounts"]] == ["/tmp", "/state"][
        : 1 + len(claims)
    ]
    assert objects.get("PersistentVolumeClaim", {}).get("spec", {}).get("accessModes") == (access and [access])


def test_each_setting_arrives_as_it_was_written(server):
    sources = settings_of(render(server, EVERYTHING))
    loaded = {name: value for group in RUN_GROUPS for name, value in vars(sources.load(group)).items()}
    for name, value in EVERYTHING["settings"].items():
        assert loaded[name.replace("-", "_")] in (value, (value,), tuple(value) if isinstance(value, list) else value)
    assert loaded["sasl_password"] == loaded["http_token"] == "12345"


@pytest.mark.parametrize(
    ("damage", "objection"),
    [
        (lambda container: container["ports"][0].update(containerPort=99999), "between 1 and 65535"),
        (lambda container: container.update(livenesProbe={}), "unknown field"),
        (lambda container: container["volumeMounts"][0].update(name="absent"), "Not found"),
        (lambda container: container["securityContext"].pop("capabilities"), "violates PodSecurity"),
    ],
    ids=["a port", "a misspelt field", "a volume", "privileges"],
)
def test_the_server_catches_a_broken_manifest(server, damage, objection):
    objects = render(server, values())
    damage(container_of(objects))
    assert objection in objections(server, objects)


def test_a_release_installs_and_upgrades_and_leaves_its_checkpoints(server):
    release = "1.release-with-a-name-as-long-as-helm-allows-it-to-be"
    server.output("helm", "lint", "--strict", CHART, "--values=-", text=json.dumps(values()))
    server.output("helm", "install", release, CHART, "--values=-", text=json.dumps(values()))
    server.output("helm", "upgrade", release, CHART, "--values=-", text=json.dumps(values({"window": "7d"})))
    assert "--window=7d" in server.output("kubectl", "get", "deployments", "--output=json")
    server.output("helm", "uninstall", release)
    left = server.output("kubectl", "get", "deployments,services,persistentvolumeclaims", "--output=name")
    assert [name.partition("/")[0] for name in left.split()] == ["persistentvolumeclaim"]


REFUSED = [
    ({}, "image is required"),
    *((values({name: None}), f"settings.{name} is required") for name in TOPICS),
    (values(replicas=2), "replicas must be 1"),
    (values(replicas=0), "replicas"),
    (values(replica=2), "replica"),
    (values(user=0), "user"),
    (values(resources={"limits": {"memory": None}}), "memory"),
    (values({"group": "graphs"}), "settings.group needs settings.graph-field"),
    (values(GROUP | {"whole-every": "1m"}), "settings.whole-every does not work"),
    (values(GROUP | {"delta-topic": "deltas"}), "settings.delta-topic does not work"),
    (values(GROUP | {"engine": "paper"}), "settings.engine cannot be paper"),
    (values({"transport": "file"}), "settings.transport cannot be file"),
    (values({"until-caught-up": True}), "settings.until-caught-up is refused"),
    (values({"http": "127.0.0.1:80"}), "settings.http is refused"),
    (values({"state_dir": "state"}), "state_dir"),
    (values({"state-dir": "/tmp/state"}), "settings.state-dir must be a URL"),
    (values(STORE, volume={"existingClaim": "shared"}), "settings.state-dir or volume"),
    (values({"seed": 2**62 + 1}), "settings.seed must be in quotes"),
    *((values({name.replace("_", "-"): "hidden"}), f"SPARSIFLOW_{name.upper()}") for name in SECRETS),
    (values({"state-dir": "s3://name:hidden@bucket"}), "settings.state-dir holds a secret"),
    (values({"client-setting": ["sasl.password=hidden"]}), "settings.client-setting holds a secret"),
    (values(env={"AWS_SECRET_ACCESS_KEY": "hidden"}), "env.AWS_SECRET_ACCESS_KEY holds a secret"),
    (values(env={"SPARSIFLOW_GROUP": "graphs"}), "env.SPARSIFLOW_GROUP belongs in settings"),
    (values(secretEnv=from_secrets("SPARSIFLOW_STATE_DIR")), "secretEnv.SPARSIFLOW_STATE_DIR is refused"),
    (values(secretEnv=from_secrets("SPARSIFLOW_INPUT_TOPIC")), "settings.input-topic or secretEnv"),
]


@pytest.mark.parametrize(("given", "cause"), REFUSED, ids=[cause for _, cause in REFUSED])
def test_values_that_cannot_work_are_refused_by_name(server, given, cause):
    done = server.call("helm", "template", "sparsiflow", CHART, "--values=-", text=json.dumps(given))
    assert done.returncode
    assert cause in done.stderr
    assert "hidden" not in done.stderr
