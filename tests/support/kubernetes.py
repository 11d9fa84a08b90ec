"""A real Kubernetes API server on 127.0.0.1, with its etcd. It judges and stores objects, and runs no pod."""

import json
import secrets
import subprocess
from contextlib import ExitStack, contextmanager

from tests.support.broker import HOST, free_port
from tests.support.pipeline import until
from tests.support.shell import environment, require, run


class ApiServer:
    """Runs `helm` and `kubectl` with a configuration that names this server alone."""

    def __init__(self, folder):
        self.folder = folder

    def call(self, program, *arguments, text=None):
        homes = {f"HELM_{name}_HOME": self.folder / "helm" for name in ("CACHE", "CONFIG", "DATA")}
        given = environment(no_proxy=HOST, HOME=self.folder).items()
        variables = {name: value for name, value in given if not name.startswith(("HELM_", "KUBE"))} | homes
        command = [program, f"--kubeconfig={self.folder / 'kubeconfig'}", *map(str, arguments)]
        return subprocess.run(command, input=text or "", env=variables, capture_output=True, text=True, check=False)

    def output(self, program, *arguments, text=None):
        """Its standard output. It must succeed without a warning."""
        done = self.call(program, *arguments, text=text)
        assert (done.returncode, done.stderr) == (0, "")
        return done.stdout


@contextmanager
def api_server(folder):
    require("etcd", "kube-apiserver", "kubectl", "helm", "openssl")
    clients, peers = (f"http://{HOST}:{free_port()}" for _ in range(2))
    port, token = free_port(), secrets.token_hex(16)
    run("openssl", "genrsa", "-out", "accounts.key", "2048", cwd=folder)
    (folder / "tokens.csv").write_text(f"{token},admin,1,system:masters\n")
    _write_kubeconfig(folder, f"https://{HOST}:{port}", token)
    etcd = {
        "data-dir": "etcd",
        "listen-client-urls": clients,
        "advertise-client-urls": clients,
        "listen-peer-urls": peers,
        "initial-advertise-peer-urls": peers,
        "initial-cluster": f"default={peers}",
    }
    kubernetes = {
        "etcd-servers": clients,
        "bind-address": HOST,
        "advertise-address": HOST,
        "secure-port": port,
        "endpoint-reconciler-type": "none",
        "cert-dir": "certificates",
        "token-auth-file": "tokens.csv",
        "service-account-key-file": "accounts.key",
        "service-account-signing-key-file": "accounts.key",
        "service-account-issuer": f"https://{HOST}:{port}",
        "service-cluster-ip-range": "10.0.0.0/24",
    }
    with ExitStack() as stack:
        processes, server = [], ApiServer(folder)
        for program, flags in (("etcd", etcd), ("kube-apiserver", kubernetes)):
            log = stack.enter_context((folder / f"{program}.log").open("wb"))
            command = [program, *(f"--{name}={value}" for name, value in flags.items())]
            processes.append(stack.enter_context(subprocess.Popen(command, cwd=folder, stdout=log, stderr=log)))
            stack.callback(processes[-1].kill)

        def ready():
            assert all(process.poll() is None for process in processes), f"see the logs in {folder}"
            return server.call("kubectl", "get", "--raw=/readyz").returncode == 0

        until(ready)
        yield server


def _write_kubeconfig(folder, url, token):
    cluster = {"server": url, "certificate-authority": str(folder / "certificates" / "apiserver.crt")}
    config = {
        "apiVersion": "v1",
        "kind": "Config",
        "clusters": [{"name": "test", "cluster": cluster}],
        "users": [{"name": "test", "user": {"token": token}}],
        "contexts": [{"name": "test", "context": {"cluster": "test", "user": "test", "namespace": "restricted"}}],
        "current-context": "test",
    }
    (folder / "kubeconfig").touch(0o600)
    (folder / "kubeconfig").write_text(json.dumps(config))
