"""JSON in UTF-8, for what we seal and open ourselves. A peer's JSON goes through `json`.

msgspec does the work. `json` takes what that refuses, such as half of a character in the state of
another party's plugin.
"""

import json
from typing import Any

import msgspec

_encode, _decode = msgspec.json.Encoder().encode, msgspec.json.Decoder().decode


def to_json(value: Any) -> bytes:
    try:
        return _encode(value)
    except (TypeError, UnicodeEncodeError):
        return json.dumps(value, separators=(",", ":"), default=msgspec.structs.asdict).encode()


def from_json(data: bytes) -> Any:
    try:
        return _decode(data)
    except ValueError:
        return json.loads(data)
