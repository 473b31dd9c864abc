"""How `backflow` scales, and how far timing alone gets an IdP on simulated traffic."""

import io
import json
import os
import subprocess
import tarfile
from datetime import UTC
from itertools import islice
from shutil import rmtree
from statistics import median
from time import gmtime, strftime

from benchmarks.measure import measured, verdict
from satosa_plugins.backflow.attempt import Attempt
from satosa_plugins.backflow.check import Options, check, survey
from satosa_plugins.backflow.reading import LogFile
from satosa_plugins.backflow.values import Finder
from satosa_plugins.clock import DAY, HOUR
from satosa_plugins.demo.traffic import SERVICE, Traffic, hashed_id, write_log
from tests.support.processes import REPOSITORY

RELEASE = "def0e5e"
LINES, MANY_LINES, ROUNDS = 100_000, 1_000_000, 5
PAGES_A_VISIT = 20
TOLERANCE = 1.25
# Of the estimate, as a share of the pseudonyms.
MAX_ERROR = 0.1


def _access_log(traffic):
    for login in traffic.logins():
        name = hashed_id(login.user)
        for page in range(PAGES_A_VISIT):
            stamp = strftime("%d/%b/%Y:%H:%M:%S +0000", gmtime(login.time + 1 + 7 * page))
            yield (
                f'{login.address} - {name} [{stamp}] "GET /articles/{(login.time + page) % 5000}'
                f' HTTP/1.1" 200 5120 "-" "Mozilla/5.0 (X11; Linux x86_64) Test/{login.user % 9}"'
            )


def _events(traffic):
    for login in traffic.logins():
        for page in range(PAGES_A_VISIT):
            yield {
                "time": strftime("%Y-%m-%dT%H:%M:%SZ", gmtime(login.time + 1 + 7 * page)),
                "user": hashed_id(login.user),
                "ip": login.address,
                "url": f"/articles/{(login.time + page) % 5000}",
                "status": 200,
            }


def _table(traffic):
    yield "time,user,ip,url,status"
    yield from (",".join(map(str, each.values())) for each in _events(traffic))


FORMATS = {
    "access log": _access_log,
    "CSV": _table,
    "JSON lines": lambda traffic: map(json.dumps, _events(traffic)),
}


def _cost(source, *arguments):
    """CPU seconds and peak megabytes of the code in `source`."""
    environment = os.environ | {"PYTHONPATH": str(source)}
    printed = subprocess.check_output(measured("backflow", *arguments), cwd=source, env=environment)
    status, seconds, megabytes = map(float, printed.split())
    assert status == (1 if arguments[0] == "check" else 0)
    return seconds, megabytes


def _logs(folder, name, lines):
    traffic = Traffic(10_000, days=1 + lines // PAGES_A_VISIT // 5000, share=1)
    audit = islice(traffic.audit_log(), lines // PAGES_A_VISIT)
    log = write_log(folder / f"{lines}.log", islice(FORMATS[name](traffic), lines))
    return log, write_log(folder / f"{lines}-audit.log", audit)


def _per_line(source, command, logs, lines):
    """Microseconds and megabytes. The start of the program, timed on a short log, is taken off."""
    costs = []
    for log, idp in (logs[PAGES_A_VISIT], logs[lines]):
        out = log.parent / "scrubbed"
        options = ("--idp-log", idp) if command == "check" else ("--out", out)
        costs.append(_cost(source, command, log, *options))
        rmtree(out, ignore_errors=True)
    return (costs[1][0] - costs[0][0]) * 1e6 / lines, costs[1][1]


def _release(folder):
    archive = ["git", "-C", REPOSITORY, "archive", RELEASE]
    packed = subprocess.run(archive, capture_output=True, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(packed)) as files:
        files.extractall(folder / RELEASE, filter="data")
    return folder / RELEASE


def speed(folder):
    print("\nCPU for each line of a log of 10,000 users: check with the join, scrub with its check")
    sources, to_release, to_short = (REPOSITORY, _release(folder)), [], []
    for name in FORMATS:
        sizes = (PAGES_A_VISIT, LINES, *([MANY_LINES] if name == "access log" else []))
        logs = {lines: _logs(folder, name, lines) for lines in sizes}
        for command in ("check", "scrub"):
            rounds = [
                [_per_line(source, command, logs, LINES)[0] for source in sources]
                for _ in range(ROUNDS)
            ]
            # A shared host's speed drifts, so each round is compared with its own neighbour.
            now, ratio = median(each for each, _ in rounds), median(a / b for a, b in rounds)
            to_release.append(ratio)
            print(
                f"    {name:<11}{command} {now:5.1f} µs, {ratio:.2f} times {RELEASE}",
                flush=True,
            )
            if MANY_LINES in logs:
                long, megabytes = _per_line(REPOSITORY, command, logs, MANY_LINES)
                to_short.append(long / now)
                print(
                    f"        {MANY_LINES:,} lines: {long / now:.2f} times that, {megabytes:.0f} MB"
                )
    is_linear = verdict(f"a long log within {TOLERANCE} times per line", max(to_short) <= TOLERANCE)
    return (
        verdict(f"within {TOLERANCE} times {RELEASE}", max(to_release) <= TOLERANCE) and is_linear
    )


def timing(folder):
    traffic = Traffic(users=10_000, days=30)
    print("\nPseudonyms that timing alone singles out: rightly, wrongly, and the median crowd")
    for name, by_proxy in (("back channel", False), ("proxy", True)):
        audit = write_log(folder / "audit.log", traffic.audit_log(by_proxy=by_proxy))
        options = Options(time_zone=UTC, service=None if by_proxy else SERVICE)
        for label, step in (("second", 1), ("minute", 60), ("hour", HOUR), ("day", DAY)):
            attempt = Attempt([], [audit], options, options.sp_dialect, UTC)
            truth = {hashed_id(int(user[4:])): 1 << n for user, n in attempt.idp.numbers.items()}
            log = LogFile(
                write_log(folder / "sp.log", traffic.minimal_log(step)), options.sp_dialect
            )
            survey(log, Finder(), attempt)
            attempt.outcome([])
            crowds = {pseudonym: ways["time"] for pseudonym, ways, _ in attempt.join.crowds()}
            sizes = sorted(crowd.bit_count() for crowd in crowds.values())
            right = sum(crowd == truth[pseudonym] for pseudonym, crowd in crowds.items())
            print(
                f"    {name:<14}{label:<8}{right / len(sizes):6.1%} of {len(sizes):,}"
                f"{sizes.count(1) - right:4} wrong   crowd {sizes[len(sizes) // 2]:,}"
            )
    return True


def estimate(folder):
    print("\nSingled out by time: the estimate without the IdP's log / the join with it")
    worst = {False: 0, True: 0}
    for traffic in (
        Traffic(5_000, 14),
        Traffic(1_000, 7, 3, 0.3),
        Traffic(500, 60, 0.3, 0.05),
        Traffic(600, 7, 1, 0.2, seed=5),
    ):
        for by_proxy in worst:
            audit = write_log(folder / "audit.log", traffic.audit_log(by_proxy=by_proxy))
            assumed = Options(
                time_zone=UTC,
                idp_size=traffic.users,
                idp_logins=traffic.logins_a_day,
                proxy=by_proxy,
            )
            known, pairs = Options(time_zone=UTC, service=None if by_proxy else SERVICE), []
            for step in (1, 60, HOUR, DAY):
                log = write_log(folder / "sp.log", traffic.minimal_log(step))
                guess = check([log], [], assumed).estimate.singled_out
                join = check([log], [audit], known).join
                error = abs(guess - join.by["time"]) / join.pseudonyms
                worst[by_proxy] = max(worst[by_proxy], error)
                pairs.append(f"{guess:>6}/{join.by['time']:<5}")
            mode = "proxy" if by_proxy else "back channel"
            print(f"    {traffic.users:>6,} users, {mode:<13}", *pairs, f"of {join.pseudonyms:,}")
    print(f"    largest error: {worst[False]:.1%} on the back channel, {worst[True]:.1%} by proxy")
    return verdict(f"within {MAX_ERROR:.0%} of the pseudonyms", max(worst.values()) <= MAX_ERROR)
