"""Timestamps as logs write them: what they mean, how exact they are, and a coarser spelling."""

import re
from collections.abc import Callable
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cached_property, lru_cache
from typing import NamedTuple

from satosa_plugins.clock import DAY, HOUR

_MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split()  # noqa: SIM905
_MONTH = f"(?P<month>{'|'.join(_MONTHS)})"
_CLOCK = r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?P<fraction>[.,]\d{1,9})?)?"
_ZONE = r"(?: ?(?P<zone>Z|UTC|GMT|[+-]\d\d(?::?\d\d)?))?"
_SPELLINGS = [
    re.compile(each, re.ASCII)
    for each in (
        rf"(?P<year>\d{{4}})[-/](?P<month>\d\d?)[-/](?P<day>\d\d?)(?:[T ]{_CLOCK}{_ZONE})?",
        rf"(?P<day>\d\d)/{_MONTH}/(?P<year>\d{{4}}):{_CLOCK}{_ZONE}",
        rf"(?:[A-Z][a-z]{{2}} )?{_MONTH} +(?P<day>\d\d?) {_CLOCK}(?: (?P<year>\d{{4}}))?",
        r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)T(?P<hour>\d\d)(?P<minute>\d\d)"
        rf"(?P<second>\d\d){_ZONE}",
    )
]
_EPOCH = re.compile(r"([12]\d{9})((?:\d{3}){1,3}|\.\d{1,9})?", re.ASCII)
_CLOCK_ALONE = re.compile(
    r"(?P<hour>\d\d?):?(?P<minute>\d\d)(?::?(?P<second>\d\d)(?P<fraction>[.,]\d+)?)?", re.ASCII
)
_STEPS = (DAY, HOUR, 1800, 900, 300, 60, 1)


class Moment(NamedTuple):
    """Some time in the `span` seconds from `start`. A round time is taken to be rounded down."""

    start: int
    span: int

    @property
    def is_exact(self) -> bool:
        return self.span < HOUR


class Clock:
    """`zone` is for stamps that state none; None is this machine's.

    A stamp with no year gets the one that puts it within 11 months after what `reference` gives.
    """

    def __init__(self, zone: tzinfo | None, reference: Callable[[], float]) -> None:
        self._zone, self._reference = zone, reference
        self.read = lru_cache(4096)(self._read)
        self._hour_start = lru_cache(4096)(self._find_hour_start)

    @cached_property
    def _earliest(self) -> datetime:
        return datetime.fromtimestamp(self._reference() - 31 * DAY, UTC)

    def _read(self, stamp: str) -> Moment | None:
        found = _spelling_of(stamp)
        if found is None:
            epoch = _EPOCH.fullmatch(stamp)
            return Moment(int(epoch[1]), _span(int(epoch[1]), epoch[2])) if epoch else None
        parts = found.groupdict()
        hour, minute, second = (int(parts[name] or 0) for name in ("hour", "minute", "second"))
        try:
            date = parts["year"], parts["month"], int(parts["day"])
            start = self._hour_start(*date, hour, parts.get("zone"))
        except (ValueError, OverflowError, OSError):
            return None
        if minute > 59 or second > 60:
            return None
        seconds = minute * 60 + second
        return Moment(start + seconds, _span(hour * HOUR + seconds, parts.get("fraction")))

    def _find_hour_start(
        self, year: str | None, month: str, day: int, hour: int, zone: str | None
    ) -> int:
        number = _MONTHS.index(month) + 1 if month in _MONTHS else int(month)
        if year is None:
            earliest = self._earliest
            year = str(earliest.year + ((number, day) < (earliest.month, earliest.day)))
        where = _stated(zone) if zone else self._zone
        return int(datetime(int(year), number, day, hour, tzinfo=where).timestamp())


def coarsened(stamp: str, step: int) -> str:
    """In the same spelling and zone, or a dash if it is no time. `step` is HOUR or DAY."""
    if epoch := _EPOCH.fullmatch(stamp):
        return f"{int(epoch[1]) // step * step}{re.sub('[0-9]', '0', epoch[2] or '')}"
    found = _spelling_of(stamp) or _CLOCK_ALONE.fullmatch(stamp)
    if found is None:
        return "-"
    for name in ("fraction", "second", "minute", "hour")[: 4 if step == DAY else 3]:
        if found.groupdict().get(name):
            start, end = found.span(name)
            stamp = stamp[:start] + re.sub("[0-9]", "0", stamp[start:end]) + stamp[end:]
    return stamp


def _spelling_of(stamp: str) -> re.Match[str] | None:
    for spelling in _SPELLINGS:
        if found := spelling.fullmatch(stamp):
            return found
    return None


def _span(seconds: int, fraction: str | None) -> int:
    if fraction and fraction.strip(".,0"):
        return 1
    return next(step for step in _STEPS if seconds % step == 0)


def _stated(zone: str) -> tzinfo:
    if zone[0] not in "+-":
        return UTC
    offset = timedelta(hours=int(zone[1:3]), minutes=int(zone[3:].lstrip(":") or 0))
    return timezone(-offset if zone[0] == "-" else offset)
