"""Calls to other servers, bounded in time and size."""

import time
from collections.abc import Mapping
from pathlib import Path

import requests
import urllib3

from satosa_plugins.errors import TooLarge, Unavailable

MAX_ANSWER_BYTES = 1_000_000


def call(
    method: str,
    url: str,
    body: bytes,
    headers: Mapping[str, str],
    timeout: float,
    ca_file: Path | None = None,
) -> tuple[int, bytes]:
    """The status and the body. Redirects are not followed: only `url` was vouched for."""
    deadline = time.monotonic() + timeout
    answer = bytearray()
    try:
        with requests.request(
            method,
            url,
            data=body,
            headers={**headers, "Accept-Encoding": "identity"},
            timeout=timeout,
            verify=str(ca_file) if ca_file else True,
            allow_redirects=False,
            stream=True,
        ) as response:
            # read1 returns what has come, so a server that trickles still meets the deadline.
            while chunk := response.raw.read1(65536):
                answer += chunk
                if len(answer) > MAX_ANSWER_BYTES:
                    raise TooLarge.over(MAX_ANSWER_BYTES)
                if time.monotonic() > deadline:
                    raise TimeoutError
            return response.status_code, bytes(answer)
    except (OSError, urllib3.exceptions.HTTPError) as error:
        host = urllib3.util.parse_url(url).netloc
        raise Unavailable(f"{host} did not answer ({type(error).__name__})") from None
