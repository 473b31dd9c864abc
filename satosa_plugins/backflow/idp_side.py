"""What the IdP's log knows. Users are numbers from here on, so no name can reach a report."""

import re
from collections import defaultdict
from collections.abc import Iterable

from satosa_plugins.backflow.records import Kind, Record
from satosa_plugins.backflow.times import Moment
from satosa_plugins.backflow.values import spellings

# A value that several users have names no one.
_SHARED = -1
_MIN_ATTRIBUTE_LENGTH = 8

_AUTHENTICATED = re.compile(r"User '(.*)' (?:has been )?successfully authenticated(?: from (\S+))?")
_RESPONSE = re.compile(r"Sending SAML 2\.0 Response to '(.*)'")
# With debugging on, SimpleSAMLphp logs each message, one element to a line.
_IN_XML = re.compile(
    r' (?:ID|SessionIndex|InResponseTo)="([^"]{8,})"'
    r"|<(?:\w+:)?(?:NameID|AttributeValue)\b[^<>]*>([^<>]{8,})<"
)


class IdPSide:
    def __init__(self) -> None:
        self.numbers: dict[str, int] = {}
        # By service, each login's time and user.
        self.logins: dict[str, list[tuple[int, int]]] = defaultdict(list)
        # The users of each address and user agent.
        self.traits: dict[tuple[Kind, str], set[int]] = defaultdict(set)
        self.has_identifiers = False
        self._owners: dict[int, int] = {}
        self._user_of_track: dict[str, int] = {}
        self._unclaimed: dict[str, list[str]] = defaultdict(list)

    def add(self, record: Record, moment: Moment | None) -> None:
        if record.part("track"):
            self._add_message(record.part("track"), record.part("text"), moment)
        elif record.part("user"):
            user = self._named(record.part("user"))
            if moment:
                self.logins[record.part("service")].append((moment.start, user))
            for index, role in record.layout.fields:
                value = record.parts[index]
                if value in ("", "-"):
                    continue
                if role == "address" or role == "user_agent":
                    self.traits[role, value].add(user)
                elif role in ("name_id", "sealed_id", "message_id", "session_index"):
                    self._claim(value.split(","), user)
                elif role == "text" and len(value) >= _MIN_ATTRIBUTE_LENGTH:
                    self._claim([value], user)

    def owner_of(self, value: str) -> int | None:
        for spelling in spellings(value):
            if (owner := self._owners.get(hash(spelling), _SHARED)) != _SHARED:
                return owner
        return None

    def _add_message(self, track: str, message: str, moment: Moment | None) -> None:
        if found := _AUTHENTICATED.match(message):
            self._user_of_track[track] = user = self._named(found[1])
            if found[2]:
                self.traits["address", found[2]].add(user)
        elif (found := _RESPONSE.match(message)) and moment:
            # With some authentication sources, the session is all that names the user.
            if track not in self._user_of_track:
                self._user_of_track[track] = self.numbers.setdefault(
                    f"[{track}]", len(self.numbers)
                )
            self.logins[found[1]].append((moment.start, self._user_of_track[track]))
        elif "<" in message:
            self._unclaimed[track] += map("".join, _IN_XML.findall(message))
        if track in self._user_of_track and track in self._unclaimed:
            self._claim(self._unclaimed.pop(track), self._user_of_track[track])

    def _named(self, name: str) -> int:
        if name not in self.numbers:
            self.numbers[name] = len(self.numbers)
            self._own(name, self.numbers[name])
        return self.numbers[name]

    def _claim(self, values: Iterable[str], user: int) -> None:
        for value in values:
            self.has_identifiers = True
            self._own(value, user)

    def _own(self, value: str, user: int) -> None:
        for key in map(hash, spellings(value)):
            if self._owners.setdefault(key, user) != user:
                self._owners[key] = _SHARED
