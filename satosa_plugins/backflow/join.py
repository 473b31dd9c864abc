"""Tries what an IdP would try with a service's log."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import islice
from statistics import median_low

from satosa_plugins.backflow.crowds import Timeline, common_to, crowd_of
from satosa_plugins.backflow.idp_side import IdPSide
from satosa_plugins.backflow.records import Kind, Record
from satosa_plugins.backflow.times import Moment
from satosa_plugins.backflow.values import Found, pseudonym_in, words_in
from satosa_plugins.clock import HOUR

# Each class of crowd size, by its largest.
CROWD_SIZES = {"1": 1, "2-4": 4, "5-19": 19, "20-99": 99, "100-999": 999, "1000+": float("inf")}
WAYS = ("value", "address", "time", "order")

# Shibboleth's default time-out: a visit after so long a pause has begun with a login.
_PAUSE = HOUR
_MAX_TRAITS = 32
_SAMPLE = 200


@dataclass(frozen=True)
class Joined:
    """`by` counts those whom each way singles out alone. `singled_out` counts each once."""

    pseudonyms: int
    users: int
    singled_out: int
    by: dict[str, int]
    only_in_combination: int
    on_one_coincidence: int
    crowds: dict[str, int]
    median_crowd: int
    unmatched: int
    lines_joined: int
    service: str
    is_overlapping: bool
    idp_has_identifiers: bool


@dataclass(slots=True)
class _Trail:
    """`visits` stand in for `logins` where the log does not tell them from other lines."""

    logins: list[Moment] = field(default_factory=list)
    visits: list[Moment] = field(default_factory=list)
    last_seen: int = -2 * _PAUSE
    traits: set[tuple[Kind, str]] = field(default_factory=set)
    owners: set[int] = field(default_factory=set)


class Join:
    def __init__(self, idp: IdPSide, window: int, service: str | None) -> None:
        self._idp, self._window, self._service = idp, window, service
        self._trails: dict[str, _Trail] = defaultdict(_Trail)
        self._periods: dict[Moment, list[str]] = defaultdict(list)
        self._visited: dict[Moment, list[str]] = defaultdict(list)
        # Set by the caller once the logs are read.
        self.keeps_order = False
        self._lines_joined, self._is_overlapping = 0, False
        times = [time for logins in idp.logins.values() for time, _ in logins]
        self._first, self._last = min(times, default=0), max(times, default=-HOUR)
        self._pseudonym_in = lru_cache(65536)(pseudonym_in)
        self._owner_of = lru_cache(65536)(idp.owner_of)
        self._owners_in = lru_cache(8192)(self._find_owners)
        self._with_trait = lru_cache(4096)(lambda trait: crowd_of(idp.traits[trait]))

    def add(self, record: Record, moment: Moment | None, found: list[Found]) -> None:
        owners, traits = set[int | None](), []
        for each in found:
            if each[0] in ("address", "user_agent"):
                traits += [each] if each in self._idp.traits else []
            elif each[0] != "exact_time":
                owners.add(self._owner_of(each[1]))
        for index, role in record.layout.fields:
            if role in ("text", "url", "referer"):
                owners.update(self._owners_in(record.parts[index]))
            elif role in ("user", "name_id", "message_id", "session_index"):
                owners.add(self._owner_of(record.parts[index]))
        known = {owner for owner in owners if owner is not None}
        self._lines_joined += bool(known)
        name = self._pseudonym_in(record.part("user") or record.part("name_id"))
        if not name:
            return
        trail = self._trails[name]
        trail.owners |= known
        if len(trail.traits) < _MAX_TRAITS:
            trail.traits.update(traits)
        if moment:
            self._note_time(record, moment, name, trail)

    def crowds(self) -> Iterator[tuple[str, dict[str, int], int]]:
        """Each pseudonym with its crowd in each way, and in all together. 0 is no match."""
        timeline = self._timeline()
        periods = (self._periods or self._visited) if self.keeps_order else {}
        aligned = timeline.aligned(periods, only_firsts=not self._periods)
        for name, trail in self._trails.items():
            ways = {
                "value": crowd_of(trail.owners),
                "order": 1 << aligned[name] if name in aligned else 0,
                "time": timeline.crowd(trail.logins or trail.visits),
                "address": common_to([self._with_trait(trait) for trait in trail.traits]),
            }
            together = 0
            # The surest first. A way that contradicts those before it is left out.
            for crowd in ways.values():
                together = together & crowd or together or crowd
            yield name, ways, together

    def result(self) -> Joined:
        by, sizes, on_one, combined = Counter[str](), [], 0, 0
        for name, ways, together in self.crowds():
            alone = [way for way, crowd in ways.items() if crowd.bit_count() == 1]
            by.update(alone)
            combined += together.bit_count() == 1 and not alone
            trail = self._trails[name]
            on_one += "time" in alone and len(trail.logins or trail.visits) == 1
            sizes += [together.bit_count()] if together else []
        classes = Counter(
            next(c for c, most in CROWD_SIZES.items() if size <= most) for size in sizes
        )
        return Joined(
            pseudonyms=len(self._trails),
            users=len(self._idp.numbers),
            singled_out=classes["1"],
            by={way: by[way] for way in WAYS},
            only_in_combination=combined,
            on_one_coincidence=on_one,
            crowds={name: classes[name] for name in CROWD_SIZES},
            median_crowd=median_low(sizes or [0]),
            unmatched=len(self._trails) - len(sizes),
            lines_joined=self._lines_joined,
            service=(self._service or "").partition("?")[0],
            is_overlapping=self._is_overlapping,
            idp_has_identifiers=self._idp.has_identifiers,
        )

    def _note_time(self, record: Record, moment: Moment, name: str, trail: _Trail) -> None:
        follows_a_pause = abs(moment.start - trail.last_seen) > _PAUSE
        trail.last_seen = moment.start
        if not self._first - moment.span - self._window < moment.start <= self._last + self._window:
            return
        self._is_overlapping = True
        if record.part("event").endswith(".Login"):
            trail.logins.append(moment)
            if not moment.is_exact:
                self._periods[moment].append(name)
        elif follows_a_pause and not record.part("event"):
            trail.visits.append(moment)
            if not moment.is_exact:
                self._visited[moment].append(name)

    def _timeline(self) -> Timeline:
        """The IdP knows where its users went. Unless told, take the service that fits best."""
        logins = self._idp.logins
        if self._service is None:
            trails = (each.logins or each.visits for each in self._trails.values())
            sample = [moments[:20] for moments in islice(filter(None, trails), _SAMPLE)]

            def fit(service: str) -> tuple[int, int]:
                timeline = Timeline(logins[service], self._window)
                return sum(bool(timeline.crowd(moments)) for moments in sample), -len(timeline)

            self._service = max(logins, key=fit, default="")
        return Timeline(logins.get(self._service, []), self._window)

    def _find_owners(self, text: str) -> frozenset[int | None]:
        return frozenset(map(self._idp.owner_of, words_in(text)))
