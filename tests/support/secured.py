"""A broker that checks PLAIN passwords, signed tokens, client certificates and ACLs, and a server of tokens."""

import base64
import datetime
import json
import secrets
import threading
import time
from contextlib import closing
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qs, unquote_plus

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import padding, rsa
from kafka.admin import ACL, ACLOperation, ACLPermissionType, ACLResourcePatternType, ResourcePattern, ResourceType

from kafka import KafkaAdminClient

from .broker import HOST, LocalBroker, free_port

_MODULES = "org.apache.kafka.common.security"


def _encoded(data: bytes) -> str:
    return base64.urlsafe_b64encode(data).decode().rstrip("=")


class TokenServer(ThreadingHTTPServer):
    """Gives a token for `life` seconds to any client id that comes with `secret`, or else answers `status`."""

    def __init__(self) -> None:
        super().__init__((HOST, 0), _TokenRequest)
        self.url = f"http://{HOST}:{self.server_port}/token"
        self.secret, self.life, self.status = f"{secrets.token_hex(8)}:+ &", 600, 200
        self.issued: list[str] = []
        self.scopes: list[str] = []
        self._key = rsa.generate_private_key(65537, 2048)
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def close(self) -> None:
        self.shutdown()
        self.server_close()

    def keys(self) -> str:
        modulus = _encoded(self._key.public_key().public_numbers().n.to_bytes(256))
        return json.dumps({"keys": [{"kty": "RSA", "kid": "only", "alg": "RS256", "n": modulus, "e": "AQAB"}]})

    def issue(self, subject: str, audience: str = "kafka") -> str:
        now = int(time.time())
        claims = {"sub": subject, "aud": audience, "iss": "tests", "iat": now, "exp": now + self.life + 1}
        signed = ".".join(_encoded(json.dumps(part).encode()) for part in ({"alg": "RS256", "kid": "only"}, claims))
        token = f"{signed}.{_encoded(self._key.sign(signed.encode(), padding.PKCS1v15(), hashes.SHA256()))}"
        self.issued.append(token)
        return token


class _TokenRequest(BaseHTTPRequestHandler):
    def do_POST(self) -> None:
        server, form = self.server, parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())
        client, secret = map(unquote_plus, base64.b64decode(self.headers["Authorization"][6:]).decode().split(":"))
        status = server.status if (secret, form["grant_type"]) == (server.secret, ["client_credentials"]) else 401
        server.scopes += form.get("scope", [])
        self.send_response(status)
        self.send_header("Location", server.url)
        self.end_headers()
        if status == 200:
            self.wfile.write(json.dumps({"access_token": server.issue(client), "expires_in": server.life}).encode())

    def log_message(self, *_: object) -> None:
        pass


class SecuredBroker(LocalBroker):
    """`address` may do anything, and so may the user ada: by PLAIN or a token at `login`, or by `certificate`.

    Any other subject of a token may do only what `allow` has granted.
    """

    def __init__(self, folder: Path, tokens: TokenServer) -> None:
        super().__init__(folder, secure=True)
        folder.mkdir(parents=True, exist_ok=True)
        self.certified_address = f"{HOST}:{free_port()}"
        self.certificate, self.key, self.key_password = folder / "ada.pem", folder / "ada.key", secrets.token_hex(8)
        self._certify()
        self._keys = folder / "keys.json"
        self._keys.write_text(tokens.keys())
        self.java_options = [f"-Dorg.apache.kafka.sasl.oauthbearer.allowed.urls={self._keys.as_uri()}"]

    def allow(self, user: str, kind: str, name: str, *operations: str) -> None:
        """A name that ends in * is a prefix."""
        matching = ACLResourcePatternType["PREFIXED" if name.endswith("*") else "LITERAL"]
        pattern = ResourcePattern(ResourceType[kind], name.removesuffix("*"), matching)
        rights = [ACL(f"User:{user}", "*", ACLOperation[one], ACLPermissionType.ALLOW, pattern) for one in operations]
        with closing(KafkaAdminClient(bootstrap_servers=self.address)) as admin:
            made = admin.create_acls(rights)
        assert not made["failed"]

    def _network(self) -> dict:
        network, sasl = super()._network(), "listener.name.sasl_ssl"
        listeners = f"{network['listeners']},SSL://{self.certified_address}"
        return network | {
            "listeners": listeners,
            "advertised.listeners": listeners,
            "listener.security.protocol.map": f"{network['listener.security.protocol.map']},SSL:SSL",
            "listener.name.ssl.ssl.client.auth": "required",
            "listener.name.ssl.ssl.truststore.type": "PEM",
            "listener.name.ssl.ssl.truststore.location": self.certificate,
            "sasl.enabled.mechanisms": "PLAIN,OAUTHBEARER",
            f"{sasl}.plain.sasl.jaas.config": (
                f'{_MODULES}.plain.PlainLoginModule required user_ada="{self.login.password}";'
            ),
            f"{sasl}.oauthbearer.sasl.jaas.config": f"{_MODULES}.oauthbearer.OAuthBearerLoginModule required;",
            f"{sasl}.oauthbearer.sasl.server.callback.handler.class": (
                f"{_MODULES}.oauthbearer.OAuthBearerValidatorCallbackHandler"
            ),
            "sasl.oauthbearer.jwks.endpoint.url": self._keys.as_uri(),
            "sasl.oauthbearer.expected.audience": "kafka",
            "sasl.oauthbearer.expected.issuer": "tests",
            "sasl.oauthbearer.clock.skew.seconds": 0,
            "connections.max.reauth.ms": 3_600_000,  # so that a session ends with its token
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users": "User:ANONYMOUS;User:ada;User:CN=ada",
        }

    def _certify(self) -> None:
        key, name = rsa.generate_private_key(65537, 2048), x509.Name.from_rfc4514_string("CN=ada")
        now, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(1)
        certificate = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
        pem, locked = serialization.Encoding.PEM, serialization.BestAvailableEncryption(self.key_password.encode())
        self.certificate.write_bytes(certificate.sign(key, hashes.SHA256()).public_bytes(pem))
        self.key.write_bytes(key.private_bytes(pem, serialization.PrivateFormat.PKCS8, locked))
