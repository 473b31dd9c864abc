"""Calls the API as an SP, an officer or an IdP."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from satosa_plugins.crypto.tokens import PrivateKey, make_token
from satosa_plugins.web.client import call_json
from satosa_plugins.web.messages import Message

_TIMEOUT = 60


@dataclass(frozen=True)
class Client:
    url: str
    name: str
    key: PrivateKey = field(repr=False)
    ca_file: Path | None = None

    def send(self, path: str, message: Message | None = None) -> dict[str, Any]:
        token = make_token(self.name, self.url, self.key)
        headers = {"Authorization": f"Bearer {token}"}
        return call_json(self.url + path, message, headers, _TIMEOUT, self.ca_file)
