"""A request, a reply and a refusal, as the routes see them."""

import re
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple
from urllib.parse import parse_qsl

import msgspec

JSON = "application/json"
SOON = {"Retry-After": "1"}


class Reply(NamedTuple):
    code: int
    content_type: str
    body: bytes
    headers: Mapping[str, str] = {}


def json_reply(document: Any) -> Reply:
    return Reply(200, JSON, msgspec.json.encode(document))


class RequestError(Exception):
    """Ends a request with a status code and a cause."""

    def __init__(self, code: int, cause: str, headers: Mapping[str, str] | None = None) -> None:
        super().__init__(cause)
        self.code = code
        self.reply = Reply(code, JSON, msgspec.json.encode({"message": cause}), headers or {})


class Request(NamedTuple):
    method: str
    path: str
    query: str
    authorization: str
    body: bytes

    def __repr__(self) -> str:
        """Leaves out the token."""
        return f"<{self.method} {self.path}>"

    def require(self, method: str) -> None:
        allowed = ("GET", "HEAD") if method == "GET" else (method,)
        if self.method not in allowed:
            raise RequestError(405, f"this path takes {method}", {"Allow": ", ".join(allowed)})

    def parameters(self, required: Collection[str] = (), optional: Collection[str] = ()) -> dict[str, str]:
        """Those of the query string. One that is unknown is refused, as ignoring it would answer another question."""
        known = [*required, *optional]
        try:
            # The server has read the line as Latin-1, and curl sends UTF-8 unescaped.
            pairs = parse_qsl(self.query.encode("latin-1").decode(), keep_blank_values=True, errors="strict")
        except ValueError:
            raise RequestError(400, "the query is not UTF-8") from None
        given: dict[str, str] = {}
        for name, value in pairs:
            if name not in known:
                raise RequestError(400, f"unknown parameter {name!r:.60}; this path takes {', '.join(known) or 'none'}")
            if name in given:
                raise RequestError(400, f"the parameter {name} is given twice")
            given[name] = value
        for name in required:
            if name not in given:
                raise RequestError(400, f"the parameter {name} is required")
        return given


def whole_number(text: str, name: str, least: int = 0, most: int = 2**63 - 1) -> int:
    if not re.fullmatch(r"-?[0-9]{1,19}", text) or not least <= int(text) <= most:
        raise RequestError(400, f"{name} must be a whole number from {least} to {most}, not {text!r:.60}")
    return int(text)
