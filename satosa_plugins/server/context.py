"""SATOSA's context for a request, within our limits."""

import json
from functools import cached_property
from io import BytesIO
from typing import Any
from wsgiref.types import WSGIEnvironment

from satosa.context import Context

from satosa_plugins.errors import TooLarge
from satosa_plugins.queries import pairs_in
from satosa_plugins.web.body import read_body

MAX_FORM_FIELDS = 200


class RequestContext(Context):  # type: ignore[misc]
    """Its `server` and `http_headers` are put together only for a plugin that asks."""

    # `Application` sets these. SATOSA's constructor would only set each field once more.
    path = state = target_backend = target_frontend = target_micro_service = None

    def __init__(self, environ: WSGIEnvironment, max_body_bytes: int) -> None:
        self.environ = environ
        self.internal_data: dict[str, Any] = {}
        body = b""
        if "CONTENT_LENGTH" in environ or "HTTP_TRANSFER_ENCODING" in environ:
            body = read_body(environ, max_body_bytes)
            # For a mounted application, which reads it again.
            environ["wsgi.input"], environ["CONTENT_LENGTH"] = BytesIO(body), str(len(body))
            environ.pop("HTTP_TRANSFER_ENCODING", None)
        query = environ.get("QUERY_STRING", "")
        self.request_method = environ["REQUEST_METHOD"]
        self.request_uri = f"{environ.get('PATH_INFO', '')}?{query}"
        self.qs_params = _parameters(query) if query else {}
        self.request = _fields(environ, body) if self.request_method == "POST" else self.qs_params
        self.cookie = environ.get("HTTP_COOKIE", "")
        self.request_authorization = environ.get("HTTP_AUTHORIZATION", "")

    @cached_property
    def server(self) -> dict[str, Any]:
        return self._starting_with("SERVER_")

    @cached_property
    def http_headers(self) -> dict[str, Any]:
        return self._starting_with("HTTP_", "REMOTE_")

    def _starting_with(self, *prefixes: str) -> dict[str, Any]:
        return {name: value for name, value in self.environ.items() if name.startswith(prefixes)}


def _parameters(query: str) -> dict[str, Any]:
    """As SATOSA reads them: the last of each name, but every `resource`."""
    pairs = pairs_in(query)
    parameters: dict[str, Any] = dict(pairs)
    if "resource" in parameters:
        parameters["resource"] = [value for name, value in pairs if name == "resource"]
    return parameters


def _fields(environ: WSGIEnvironment, body: bytes) -> Any:
    content_type = environ.get("CONTENT_TYPE", "")
    try:
        if "application/x-www-form-urlencoded" in content_type:
            if body.count(b"&") >= MAX_FORM_FIELDS:
                raise TooLarge(f"the form has over {MAX_FORM_FIELDS} fields")
            return _parameters(body.decode())
        return json.loads(body) if "application/json" in content_type else {}
    except (ValueError, RecursionError):
        # Each endpoint refuses this in its own protocol.
        return {}
