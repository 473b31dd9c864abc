"""Calls the API as an SP, an officer or an IdP."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from satosa_plugins.errors import BadMessage, Refusal, Unavailable
from satosa_plugins.incidents.messages import Message
from satosa_plugins.incidents.tokens import PrivateKey, make_token
from satosa_plugins.web.client import call
from satosa_plugins.web.urls import is_confidential

_TIMEOUT = 60


@dataclass(frozen=True)
class Client:
    url: str
    name: str
    key: PrivateKey = field(repr=False)
    ca_file: Path | None = None

    def send(self, path: str, message: Message | None = None) -> dict[str, Any]:
        """A GET without a message, and a POST with one. Raises the AP's refusal."""
        if not is_confidential(self.url):
            raise BadMessage("the API's URL must use https")
        token = make_token(self.name, self.url, self.key)
        headers = {"Authorization": f"Bearer {token}"}
        method, body = "GET", b""
        if message is not None:
            method, body = "POST", message.model_dump_json().encode()
            headers["Content-Type"] = "application/json"
        status, content = call(method, self.url + path, body, headers, _TIMEOUT, self.ca_file)
        try:
            answer: dict[str, Any] = dict(json.loads(content))
            if status != 200:
                raise Refusal(f"{answer['error']} (reference {answer['log_reference']})")
        except (ValueError, TypeError, KeyError):
            raise Unavailable(
                f"the answer (HTTP {status}) is not the API's; check the URL"
            ) from None
        return answer
