"""Reads a service's logs once, and says what an IdP could do with them."""

import time
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import tzinfo
from functools import cached_property
from pathlib import Path
from typing import Literal

from satosa_plugins.backflow.idp_side import IdPSide
from satosa_plugins.backflow.join import Join, Joined
from satosa_plugins.backflow.line_formats import idp_parsers, sp_parsers
from satosa_plugins.backflow.lines import Progress
from satosa_plugins.backflow.reading import Dialect, LogFile, Reading
from satosa_plugins.backflow.records import Format, Kind, Role
from satosa_plugins.backflow.remedies import LABELS, remedy
from satosa_plugins.backflow.tabular import Columns
from satosa_plugins.backflow.times import Clock
from satosa_plugins.backflow.values import Finder
from satosa_plugins.errors import ConfigError, Fault
from satosa_plugins.site.models import nearest

DEFAULT_WINDOW = 5


@dataclass(frozen=True)
class Options:
    """`window` is how many seconds apart the two sides may have logged one login."""

    encoding: str | None = None
    idp_encoding: str | None = None
    time_zone: tzinfo | None = None
    idp_time_zone: tzinfo | None = None
    transaction_format: str | None = None
    audit_format: str | None = None
    columns: Mapping[str, Role] = field(default_factory=dict)
    service: str | None = None
    window: int = DEFAULT_WINDOW

    @cached_property
    def sp_dialect(self) -> Dialect:
        clock = Clock(self.time_zone, lambda: time.time() - 300 * 86400)
        parsers = sp_parsers(self.transaction_format)
        return Dialect(parsers, Columns(self.columns), clock, self.encoding)

    def idp_dialect(self, sp_logs: Sequence[Path]) -> Dialect:
        def start_of_sp_logs() -> float:
            dated = ((m.start for _, m in LogFile(path, self.sp_dialect) if m) for path in sp_logs)
            return min(next(each, time.time()) for each in dated)

        clock = Clock(self.idp_time_zone or self.time_zone, start_of_sp_logs)
        return Dialect(
            idp_parsers(self.audit_format), Columns(self.columns), clock, self.idp_encoding
        )


@dataclass(frozen=True)
class Finding:
    file: str
    kind: Kind
    lines: int
    first_line: int
    remedy: str


@dataclass(frozen=True)
class Report:
    sp_logs: list[Reading]
    idp_logs: list[Reading]
    findings: list[Finding]
    join: Joined | None
    # Lines that a scrub could not read, and so did not copy.
    left_out: int = 0

    @property
    def unread(self) -> int:
        return sum(reading.unread for reading in (*self.sp_logs, *self.idp_logs))

    @property
    def keeps_order(self) -> bool:
        return any(reading.keeps_order for reading in self.sp_logs)

    @property
    def verdict(self) -> Literal["joinable", "incomplete", "clean"]:
        join = self.join
        if self.findings or (join and (join.singled_out or join.lines_joined)):
            return "joinable"
        is_untried = (
            join is not None
            and join.pseudonyms > 0
            and (
                # An IdP could align the lines more cleverly than we do.
                self.keeps_order or not any(join.crowds.values())
            )
        )
        return "incomplete" if self.unread or self.left_out or is_untried else "clean"


def check(
    sp_logs: Sequence[Path],
    idp_logs: Sequence[Path],
    options: Options,
    progress: Progress = lambda _: None,
) -> Report:
    idp, idp_readings = read_idp_side(idp_logs, options.idp_dialect(sp_logs), progress)
    if idp_logs and options.service and options.service not in idp.logins:
        problem, hint = (
            f"it has no login at {options.service}",
            nearest(options.service, idp.logins),
        )
        raise ConfigError(Fault(str(idp_logs[0]), "--service", problem, hint))
    join = Join(idp, options.window, options.service) if idp_logs else None
    logs = [LogFile(path, options.sp_dialect, progress) for path in sp_logs]
    finder = Finder()
    findings = [each for log in logs for each in survey(log, finder, join)]
    return Report(
        [log.reading for log in logs], idp_readings, findings, join.result() if join else None
    )


def read_idp_side(
    paths: Sequence[Path], dialect: Dialect, progress: Progress
) -> tuple[IdPSide, list[Reading]]:
    idp, logs = IdPSide(), [LogFile(path, dialect, progress) for path in paths]
    for log in logs:
        for record, moment in log:
            idp.add(record, moment)
    return idp, [log.reading for log in logs]


def survey(log: LogFile, finder: Finder, join: Join | None) -> list[Finding]:
    counts, first = Counter[tuple[Kind, Format]](), dict[tuple[Kind, Format], int]()
    for record, moment in log:
        found = finder.in_record(record)
        if join:
            join.add(record, moment, found)
        kinds = {kind for kind, _ in found}
        if moment and moment.is_exact:
            kinds.add("exact_time")
        for kind in kinds:
            key = kind, record.layout.format
            counts[key] += 1
            if key not in first:
                first[key] = log.reading.lines
    if join:
        join.keeps_order |= log.reading.keeps_order
    return [
        Finding(log.reading.file, key[0], counts[key], first[key], remedy(*key))
        for key in sorted(counts, key=lambda key: [*LABELS].index(key[0]))
    ]
