"""CSV and JSON lines, whose roles come from the names of their columns."""

import csv
import io
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any

from satosa_plugins.backflow.records import Format, Layout, Record, Role
from satosa_plugins.backflow.values import Finder

# In lower case, with only letters and digits.
_HEADINGS: dict[Role, str] = {
    "time": "time timestamp datetime date ts timelocal timeiso8601 eventtime createdat 日時 時刻",
    "user": "user userid username uid remoteuser principal pseudonym hashedid pairwiseid sub"
    " eppn edupersonprincipalname login ユーザ ユーザー ユーザid ユーザーid 利用者",
    "service": "service sp spentityid relyingparty audience clientid サービス",
    "name_id": "nameid persistentid transientid targetedid edupersontargetedid subjectid"
    " mail email displayname fullname givenname surname sn cn 氏名",
    "sealed_id": "sealedid",
    "message_id": "messageid assertionid responseid inresponseto",
    "session_index": "sessionindex",
    "address": "address ip ipaddress clientip remoteip remoteaddr xforwardedfor httpxforwardedfor"
    " ipアドレス",
    "user_agent": "useragent httpuseragent agent ua",
    "url": "url uri request requesturi",
    "referer": "referer referrer httpreferer",
}
ROLES = tuple(_HEADINGS)
MAX_COLUMNS = 500

# A line of data must not pass for a header, which is neither checked nor scrubbed.
_HEADING = re.compile(r"|(?!\d)(?:\S+ ?){1,5}+")
_FORMULA = re.compile(r"[=+@\t\r]|-(?![\d.]*$)")


def _folded(heading: str) -> str:
    return "".join(filter(str.isalnum, heading.casefold()))


class Columns:
    def __init__(self, named: Mapping[str, Role]) -> None:
        """`named` are the operator's own headings."""
        known = {word: role for role, words in _HEADINGS.items() for word in words.split()}
        self._roles = known | {_folded(heading): role for heading, role in named.items()}
        self._chosen = {role: _folded(heading) for heading, role in named.items()}
        self._finder = Finder()
        self._has_telling_key = lru_cache(256)(lambda paths: any(map(self._finder.in_text, paths)))
        self.layout = lru_cache(256)(self._layout)

    def _layout(self, name: Format, headings: tuple[str, ...]) -> Layout:
        roles: list[Role | None] = []
        spelt = [[_folded(each), _folded(each.rpartition(".")[2])] for each in headings]
        chosen = {
            role: named
            for role, named in self._chosen.items()
            if any(named in each for each in spelt)
        }
        for names in spelt:
            role = self._roles.get(names[0]) or self._roles.get(names[1], "text")
            # One column dates a line, and one names its user.
            is_further = role in roles or chosen.get(role, names[0]) not in names
            if role in ("time", "user") and is_further:
                role = "exact_time" if role == "time" else "name_id"
            roles.append(role)
        return Layout(name, tuple(roles))

    def json_record(self, line: str) -> Record | None:
        try:
            document = json.loads(line) if line.lstrip().startswith("{") else None
            leaves = list(_leaves(document, ""))
        except (ValueError, RecursionError):
            return None
        paths = tuple(path for path, _, _ in leaves)
        # Keys are copied as they are.
        if (
            document is None
            or len(paths) > MAX_COLUMNS
            or self._has_telling_key(tuple(_keys(document)))
        ):
            return None
        parts = [_as_text(holder[key]) for _, holder, key in leaves]

        def joined(changed: list[str]) -> str:
            for (_, holder, key), old, new in zip(leaves, parts, changed, strict=True):
                if new != old:
                    is_number = isinstance(holder[key], int | float) and new.isdecimal()
                    holder[key] = int(new) if is_number else new
            return json.dumps(document)

        return Record(self.layout("JSON lines", paths), parts, joined)

    def table(self, line: str) -> "Table | None":
        """If the line is a header with a column that is known."""
        delimiter = max("\t;,", key=line.count)
        try:
            headings = [each.strip() for each in next(csv.reader([line], delimiter=delimiter))]
        except (csv.Error, StopIteration):
            return None
        if not all(map(_HEADING.fullmatch, headings)) or any(map(self._finder.in_text, headings)):
            return None
        layout = self.layout("CSV", tuple(headings[:MAX_COLUMNS]))
        return Table(layout, headings, delimiter) if set(layout.roles) - {"text"} else None


class Table:
    def __init__(self, layout: Layout, headings: list[str], delimiter: str) -> None:
        self._layout, self.headings, self.delimiter = layout, headings, delimiter

    def record(self, cells: list[str]) -> Record | None:
        width = len(self._layout.roles)
        if len(cells) < width and any(self.headings[len(cells) :]):
            return None
        if any(cell.strip() for cell in cells[width:]):
            return None
        parts = [cell.strip() for cell in cells[:width]] + [""] * (width - len(cells))
        return Record(self._layout, parts, self.joined)

    def joined(self, cells: Sequence[str]) -> str:
        """A spreadsheet must not take a user's text for a formula."""
        line = io.StringIO()
        safe = (f"'{cell}" if _FORMULA.match(cell) else cell for cell in cells)
        csv.writer(line, delimiter=self.delimiter, lineterminator="\n").writerow(safe)
        return line.getvalue()[:-1]


def _leaves(node: Any, path: str) -> Iterator[tuple[str, Any, Any]]:
    """Each with its dotted path, and where it is held."""
    if isinstance(node, dict | list):
        for key, child in node.items() if isinstance(node, dict) else enumerate(node):
            here = f"{path}.{key}".lstrip(".") if isinstance(node, dict) else path
            if isinstance(child, dict | list):
                yield from _leaves(child, here)
            else:
                yield here, node, key


def _keys(node: Any) -> Iterator[str]:
    if isinstance(node, dict):
        yield from node
    for child in node.values() if isinstance(node, dict) else node:
        if isinstance(child, dict | list):
            yield from _keys(child)


def _as_text(leaf: object) -> str:
    return "" if leaf is None else leaf if isinstance(leaf, str) else json.dumps(leaf)
