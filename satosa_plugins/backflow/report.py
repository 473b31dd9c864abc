"""A report for a terminal, for a program, and as one page."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from satosa_plugins.backflow.check import Report
from satosa_plugins.backflow.join import Joined
from satosa_plugins.backflow.remedies import LABELS
from satosa_plugins.web.pages import Pages

EXIT_STATUS = {"clean": 0, "joinable": 1, "incomplete": 3}
VERDICTS = {
    "joinable": "Not safe: an IdP could join this log with its own.",
    "incomplete": "Not shown to be safe: the check is incomplete.",
    "clean": "Nothing was found that an IdP could join on.",
}
WAYS = {
    "value": "By a shared value",
    "address": "By address and user agent",
    "time": "By coincidences in time",
    "order": "By the order of lines",
}

_PAGES = Pages(__package__)
_BAR_WIDTH = 40


def cautions(report: Report) -> Iterator[str]:
    join = report.join
    if report.unread:
        yield "Lines that could not be read may hold anything. Letters are shown as x, digits as 9."
    if report.left_out:
        yield "The copy lacks the lines that could not be read."
    if report.keeps_order:
        yield "The lines are in the order of events, which an IdP can match. Scrub before sharing."
    if join is None:
        yield "Without the IdP's log, no join was tried."
        return
    if join.pseudonyms and not join.is_overlapping:
        yield "The logs do not overlap in time. Check the files and their time zones."
    elif join.unmatched > join.pseudonyms / 2:
        yield "Most pseudonyms match no one. Check the time zones, unless other IdPs sent them."
    if not join.idp_has_identifiers:
        yield "The IdP's log has no NameIDs or message IDs, though the IdP could log them."


def as_json(report: Report) -> dict[str, Any]:
    return {"verdict": report.verdict, **asdict(report), "cautions": [*cautions(report)]}


def as_html(report: Report, language: str) -> bytes:
    words = {"labels": LABELS, "ways": WAYS, "verdict": VERDICTS[report.verdict]}
    values = {"report": report, "cautions": [*cautions(report)], **words}
    return _PAGES.render("report.html", language, **values).body


def as_text(report: Report) -> str:
    lines = []
    for reading in (*report.sp_logs, *report.idp_logs):
        formats = ", ".join(reading.formats) or "no known format"
        lines.append(f"{_shown(reading.file)}: {_lines(reading.lines)} ({formats})")
        for finding in report.findings:
            if finding.file == reading.file and reading in report.sp_logs:
                label = LABELS[finding.kind]
                lines.append(f"  {label}: {_lines(finding.lines)}, from line {finding.first_line}")
                lines.append(f"    {finding.remedy}")
        if reading.unread:
            lines.append(f"  Could not be read: {_lines(reading.unread)}")
            lines += (f"    {number}: {shape}" for number, shape in reading.examples.items())
    if report.join:
        lines += ["", *_join_lines(report.join)]
    return "\n".join([*lines, "", *cautions(report), VERDICTS[report.verdict]])


def _join_lines(join: Joined) -> Iterator[str]:
    yield (
        f"Singled out: {join.singled_out:,} of {join.pseudonyms:,} pseudonyms,"
        f" among {join.users:,} users"
    )
    for way, count in join.by.items():
        once = f" ({join.on_one_coincidence:,} by a single one)" if way == "time" and count else ""
        yield f"  {WAYS[way]}: {count:,}{once}"
    yield f"  Only by several of these together: {join.only_in_combination:,}"
    yield f"  Lines with a value of the IdP's: {join.lines_joined:,}"
    if join.service:
        yield f"  Times were compared with the logins at {_shown(join.service)}"
    yield f"Pseudonyms by the size of their crowd (median {join.median_crowd:,})"
    most = max(1, *join.crowds.values(), join.unmatched)
    for size, count in (*join.crowds.items(), ("no match", join.unmatched)):
        yield f"  {size:>8} {count:>9,} {'#' * -(-count * _BAR_WIDTH // most)}".rstrip()


def _lines(count: int) -> str:
    return "1 line" if count == 1 else f"{count:,} lines"


def _shown(text: str) -> str:
    return text if text.isprintable() else ascii(text)
