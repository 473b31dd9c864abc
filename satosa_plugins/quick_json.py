"""JSON in UTF-8, for what we seal and open ourselves. A peer's JSON goes through `json`.

msgspec does the work. `json` takes what that refuses, such as half of a character.
"""

import json
from typing import Any

import msgspec

from satosa_plugins.plain_data import as_dict

_encode, _decode = msgspec.json.Encoder().encode, msgspec.json.Decoder().decode


def to_json(value: Any) -> bytes:
    try:
        return _encode(value)
    except (TypeError, UnicodeEncodeError):
        return to_exact_json(value)


def to_exact_json(value: Any) -> bytes:
    """For another party's values. msgspec would write null for infinity, and text for bytes."""
    text = json.dumps(value, separators=(",", ":"), ensure_ascii=False, default=as_dict)
    return text.encode(errors="surrogatepass")


def from_json(data: bytes) -> Any:
    try:
        return _decode(data)
    except (msgspec.DecodeError, ValueError):
        return json.loads(data)
