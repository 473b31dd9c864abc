"""Calls to a source, and how its failures are told apart. No error repeats what it sent."""

import json
import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlencode

from werkzeug.http import parse_date

from satosa_plugins.errors import Denied, Refusal, Unavailable
from satosa_plugins.web.client import exchange

MAX_ANSWER_BYTES = 100_000
MAX_PAUSE = 300


class SourceFailed(Unavailable):
    """Says nothing of the grant. `pause` is how many seconds the source asked to be left alone."""

    def __init__(self, problem: str, pause: int = 0) -> None:
        super().__init__(f"the source {problem}")
        self.pause = pause


class TokenRefused(Denied):
    def __init__(self) -> None:
        super().__init__("the source no longer accepts this link")


@dataclass(frozen=True)
class Answer:
    """Has as much of a `requests` response as Authlib reads."""

    status_code: int
    document: Any

    def json(self) -> dict[str, Any]:
        self.raise_for_status()
        if not isinstance(self.document, dict):
            raise SourceFailed("sent something that is not a JSON object")
        return self.document

    def raise_for_status(self) -> None:
        if not 200 <= self.status_code < 300:
            raise SourceFailed(f"answered with the HTTP status {self.status_code}")

    @property
    def error(self) -> object:
        return self.document.get("error") if isinstance(self.document, dict) else None


@dataclass(frozen=True)
class Transport:
    """Stands in for Authlib's session, which would read an answer of any size."""

    timeout: float

    def get(self, url: str, headers: Mapping[str, str]) -> Answer:
        return self._call("GET", url, "", headers)

    def post(self, url: str, data: Mapping[str, str], headers: Mapping[str, str], auth: Any) -> Any:
        url, headers, body = auth.prepare("POST", url, dict(headers), urlencode(data))
        answer = self._call("POST", url, body, headers)
        if answer.error == "invalid_grant":
            raise TokenRefused
        if answer.error == "invalid_client":
            raise SourceFailed("does not accept the AP's client_id or secret")
        return answer

    def _call(self, method: str, url: str, body: str, headers: Mapping[str, str]) -> Answer:
        headers = {**headers, "Accept": "application/json", "Accept-Encoding": "identity"}
        try:
            status, received, content = exchange(
                method, url, body.encode(), headers, self.timeout, MAX_ANSWER_BYTES
            )
        except Refusal as refusal:
            raise SourceFailed(f"failed: {refusal.cause}") from None
        if status == 429 or status >= 500:
            pause = _seconds_until(received.get("Retry-After", "")[:40])
            raise SourceFailed(f"answered with the HTTP status {status}", pause)
        try:
            return Answer(status, json.loads(content))
        except (ValueError, RecursionError):
            return Answer(status, None)


def _seconds_until(retry_after: str) -> int:
    if retry_after.isascii() and retry_after.isdigit():
        return min(int(retry_after), MAX_PAUSE)
    date = parse_date(retry_after)
    return int(min(max(date.timestamp() - time.time(), 0), MAX_PAUSE)) if date else 0
