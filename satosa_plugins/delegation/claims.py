"""From a source's JSON to the values that it may vouch for. No I/O."""

import json
import re
from collections.abc import Mapping, Sequence
from typing import Any

from satosa_plugins.delegation.settings import SourceSettings, Vouching, as_text

MAX_VALUES = 50
MAX_VALUE_LENGTH = 1024

# By the claim's path in JSON, so that a change of the mapping applies to cached values too.
Claims = dict[str, list[str]]

_NOT_TEXT = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def subject_in(document: Mapping[str, Any], source: SourceSettings) -> str | None:
    found = _at(document, source.subject_claim)
    subject = None if isinstance(found, bool) else as_text(found)
    return subject if isinstance(subject, str) and _is_sound(subject) else None


def worth_keeping(document: Mapping[str, Any], source: SourceSettings) -> Claims:
    claims: Claims = {}
    for vouching in source.attributes.values():
        found = _at(document, vouching.claim)
        texts = map(as_text, found if isinstance(found, list) else [found])
        values = {each for each in texts if isinstance(each, str) and _is_sound(each)}
        if vouching.values:
            values.intersection_update(vouching.values)
        if len(values) <= MAX_VALUES:
            key = json.dumps(vouching.claim)
            claims[key] = sorted(values.union(claims.get(key, ())))
    return claims


def vouched_values(claims: Claims, vouching: Vouching) -> list[str]:
    found, table = claims.get(json.dumps(vouching.claim), []), vouching.values
    return sorted({table[each] for each in found if each in table}) if table else found


def _at(document: Any, path: Sequence[str]) -> object:
    for name in path:
        document = document.get(name) if isinstance(document, dict) else None
    return document


def _is_sound(value: str) -> bool:
    return 0 < len(value) <= MAX_VALUE_LENGTH and not _NOT_TEXT.search(value)
