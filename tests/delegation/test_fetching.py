import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from werkzeug.wrappers import Response

from tests.support.account import Account
from tests.support.processes import serve
from tests.support.queries import BackChannel
from tests.support.source import (
    FELLOW,
    IS_MEMBER_OF,
    MEMBER,
    Source,
    as_json,
    source_settings,
    upkeep,
)


def released(account):
    return account.log_in().attributes.get(IS_MEMBER_OF)


def test_a_value_is_cached_for_its_maximum_age_and_no_longer(member, ap, society, skip_days):
    ap.configure("delegation.yaml", sources={"society": {"max_age": 3600}})
    society.claims["grade"] = "fellow"
    society.requests.clear()
    assert (released(member), society.requests) == ([MEMBER], [])
    skip_days(0.05)
    assert released(member) == [FELLOW]
    assert society.calls("/token") == 1
    skip_days(0.05)
    society.faults["/userinfo"] = lambda: Response("down", 503)
    assert released(member) is None


@pytest.mark.parametrize(
    "answer",
    [
        Response("busy", 429),
        Response("oops", 500),
        Response("no", 403),
        Response("<html>"),
        Response("[" * 50_000),
        as_json(["regular"]),
        as_json({"grade": "regular"}),
        as_json({"sub": "member-4711", "grade": "regular", "filler": "x" * 100_000}),
        Response("", 302, {"Location": "/userinfo"}),
    ],
    ids=lambda answer: f"{answer.status_code} {answer.get_data(True)[:12]}",
)
def test_a_failing_source_releases_nothing_and_loses_no_link(member, society, answer, caplog):
    society.faults["/userinfo"] = lambda: answer
    assert released(member) is None
    assert "the source " in caplog.text
    society.faults = {"/token": lambda: answer}
    society.access.clear()
    assert released(member) is None
    society.faults.clear()
    assert released(member) == [MEMBER]


def test_retry_after_is_honoured(member, society, skip_days):
    society.faults["/userinfo"] = lambda: Response("", 429, {"Retry-After": "120"})
    released(member)
    society.faults.clear()
    society.requests.clear()
    assert (released(member), society.requests) == (None, [])
    skip_days(0.002)
    assert released(member) == [MEMBER]


def test_a_login_does_not_wait_for_a_slow_source_whose_rotated_token_is_kept(member, ap, society):
    ap.configure("delegation.yaml", timeout=0.2)
    go_on = threading.Event()
    society.faults["/token"] = lambda: go_on.wait(15) and None
    society.access.clear()
    assert (released(member), released(member)) == (None, None)
    assert society.calls("/token") == 2
    go_on.set()
    ap.configure("delegation.yaml", timeout=10)
    assert released(member) == [MEMBER]


def test_sources_are_fetched_side_by_side(member, ap, society):
    with Source().started() as club:
        club.claims["grade"] = "fellow"
        settings = source_settings(ap, "club", club.url, max_age=0)
        ap.configure("delegation.yaml", sources={"club": settings}, timeout=10)
        member.link(club, "club")
        member.approve("society:isMemberOf", "club:isMemberOf")
        both = threading.Barrier(2, timeout=5)
        club.faults = society.faults = {"/userinfo": lambda: both.wait() and None}
        assert released(member) == [FELLOW, MEMBER]


def test_a_changed_subject_ends_the_link(member, ap, society):
    society.claims["sub"] = "someone-else"
    assert released(member) is None
    society.claims["sub"] = "member-4711"
    assert released(member) is None
    upkeep(ap)
    assert not society.refresh


def test_a_grant_revoked_at_the_source_drops_its_values(member, ap, society):
    society.end_grants()
    assert released(member) is None
    ap.configure("delegation.yaml", sources={"society": {"max_age": 3600}})
    assert released(member) is None
    page = member.open("/attributes").text
    assert ("has ended this link" in page, MEMBER in page) == (True, False)


def test_unlinking_stops_release_at_once_and_revokes_when_it_can(member, ap, society, skip_days):
    society.faults["/revocation"] = lambda: Response("", 503)
    assert "will be told" in member.post("/attributes", "unlink", source="society").text
    assert released(member) is None
    upkeep(ap)
    assert society.refresh
    society.faults.clear()
    skip_days(1)
    upkeep(ap)
    assert not society.refresh | society.access
    assert ap.sql("SELECT * FROM revocations") == []


def test_unlinking_during_a_refresh_revokes_the_new_token_too(each_database, member, ap, society):
    def unlink():
        society.faults = {"/revocation": lambda: Response()}
        member.post("/attributes", "unlink", source="society")
        society.faults = {}

    society.faults["/token"] = unlink
    society.access.clear()
    assert IS_MEMBER_OF not in BackChannel(ap).ask().attributes
    assert society.refresh
    upkeep(ap)
    assert not society.refresh


def test_upkeep_refreshes_without_the_user_and_erases_what_is_unused(
    member, ap, society, skip_days
):
    skip_days(9)
    upkeep(ap)
    assert society.calls("/token") == 2
    skip_days(300)
    assert released(member) == [MEMBER]
    skip_days(300)
    upkeep(ap)
    assert len(ap.sql("SELECT * FROM links")) == 1
    skip_days(101)
    upkeep(ap)
    assert ap.sql("SELECT * FROM links") + ap.sql("SELECT * FROM consents") == []
    assert not society.refresh


def test_two_workers_never_send_one_refresh_token_twice(each_database, ap, society, tmp_path):
    served = type(ap).to_be_served(tmp_path / "served", roles=("proxy", "authority", "delegation"))
    settings = source_settings(served, "society", society.url, max_age=0)
    served.configure("delegation.yaml", sources={"society": settings}, timeout=10)
    wanted = {"delegated": {"isMemberOf": "required"}}
    served.configure("pseudonyms.yaml", services={ap.sp.entity_id: wanted})
    channel = BackChannel(served)
    with serve(served.path, served.port, "--workers", 2, "--threads", 2):
        account = Account(served)
        account.link(society)
        account.approve()
        society.faults["/token"] = lambda: time.sleep(0.1)
        for _ in range(3):
            society.access.clear()
            with ThreadPoolExecutor(4) as pool:
                answers = list(pool.map(lambda _: channel.ask(), range(4)))
            assert [each.attributes[IS_MEMBER_OF] for each in answers] == [[MEMBER]] * 4
    assert society.calls("/token") == 1 + 3


def test_a_value_dated_in_the_future_is_not_fresh(member, society, skip_days):
    skip_days(-0.01)
    society.end_grants()
    assert released(member) is None


def test_a_refresh_token_that_is_not_replaced_is_kept(member, society):
    issued = {"access_token": "lasting", "refresh_token": None}
    society.faults["/token"] = lambda: society.access.add("lasting") or as_json(issued)
    for _ in range(2):
        society.access.clear()
        assert released(member) == [MEMBER]
