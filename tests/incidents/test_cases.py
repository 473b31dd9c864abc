from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.incidents import OFFICERS, OTHER_IDP, OTHER_SP, Parties, login_at
from tests.support.peers import PERSISTENT, TRANSIENT, UPSTREAM_ID, name_id
from tests.support.processes import plain_satosa, serve
from tests.support.queries import BackChannel

NO_CASE = (404, "there is no case with this reference for you")

pytestmark = pytest.mark.usefixtures("each_database")


@pytest.mark.parametrize("store", ["table", "reversible"])
@pytest.mark.parametrize("transient", [False, True])
@pytest.mark.parametrize("mode", ["proxy", "back channel"])
def test_a_case_leads_the_idp_and_no_one_else_to_the_user(
    ap, parties, caplog, store, transient, mode
):
    ap.configure("pseudonyms.yaml", store=store)
    if mode == "proxy":
        hashed_id = ap.login({"name_format": TRANSIENT if transient else PERSISTENT}).hashed_id
    else:
        hashed_id = BackChannel(ap).hashed_id(kind=int(transient))
    reference = parties.approved(hashed_id, description=f"Spam from {hashed_id.upper()}@ap.example")
    assert parties.redeem(reference).ids == parties.redeem(reference).ids == [UPSTREAM_ID]
    assert parties.sp(f"/cases/{reference}")["state"] == "redeemed"
    assert parties.idp(f"/cases/{reference}/close", {"outcome": "warned"})["status"] == "accepted"
    seen = parties.sp("/cases")["cases"][0]
    assert (seen["state"], seen["outcomes"]) == ("closed", ["warned"])
    history = parties.officer(2, f"/cases/{reference}")["history"]
    assert [event["action"] for event in history] == [
        *("reported", "approval", "approval", "approved", "redeemed", "redeemed", "outcome")
    ]
    assert parties.redeem(reference).refusal == NO_CASE

    elsewhere = caplog.text + str(parties.audit())
    assert UPSTREAM_ID not in parties.heard["sp"] + parties.heard["officer"] + elsewhere
    assert UPSTREAM_ID.encode() not in ap.stored_bytes()
    assert hashed_id not in (parties.heard["idp"] + parties.heard["officer"] + elsewhere).lower()
    assert "service.example" not in parties.heard["idp"]


def test_an_idp_gets_one_answer_for_every_case_that_is_not_its_to_redeem(ap, parties, skip_days):
    hashed_id = ap.login().hashed_id
    ap.trust(ap.idp, OTHER_IDP, ap.sp)
    waiting, half, rejected = (parties.report(hashed_id)["reference"] for _ in range(3))
    parties.approve(half, 0)
    assert parties.officer(0, f"/cases/{rejected}/reject", {"note": "No."})["note"] == "No."
    approved = parties.approved(hashed_id)
    results = [parties.redeem(each) for each in (waiting, half, rejected, "A" * 20, hashed_id)]
    results += [parties.redeem(approved, *ids, idp=OTHER_IDP) for ids in ((), (UPSTREAM_ID,))]
    results.append(parties.idp(f"/cases/{approved}/close", {"outcome": "warned"}))
    skip_days(15)
    results.append(parties.redeem(approved))
    assert {result.refusal for result in results} == {NO_CASE}
    assert parties.sp(f"/cases/{approved}")["state"] == "expired"
    assert parties.approve(half, 1).refusal == (409, "this case is expired already")
    refused = [entry for entry in parties.audit() if entry["action"] == "refused"]
    assert len(refused) == len(results) + 1
    assert hashed_id not in str(refused).lower()


def test_an_sp_or_an_officer_cannot_pose_as_the_idp(ap, parties):
    path = f"/idp/cases/{parties.approved(ap.login().hashed_id)}/redeem"
    for name in (ap.sp.entity_id, ap.idp.entity_id, OFFICERS[0]):
        assert parties.call(path, name, ap.sp.signing_keys[0], {}).status == 401


def test_each_idp_sees_only_its_own_users_and_not_how_many_hashed_ids_they_have(ap, parties):
    mine = [
        ap.login({"name_format": each}).hashed_id for each in (PERSISTENT, TRANSIENT, TRANSIENT)
    ]
    ap.trust(ap.idp, OTHER_IDP, ap.sp)
    theirs = login_at(ap, OTHER_IDP, subject=name_id("their-user")).hashed_id
    reference = parties.approved(*mine, theirs)
    (user,) = parties.redeem(reference)["users"]
    assert (user["id"], user["format"], user["login_time"]) == (UPSTREAM_ID, PERSISTENT, None)
    parties.idp(f"/cases/{reference}/close", {"outcome": "warned"})
    assert parties.idp(f"/cases/{reference}/close", {"outcome": "referred"}).status == 409
    assert parties.sp(f"/cases/{reference}")["state"] == "redeemed"
    assert parties.redeem(reference, idp=OTHER_IDP).ids == ["their-user"]
    parties.idp(f"/cases/{reference}/close", {"outcome": "suspended"}, OTHER_IDP)
    assert parties.sp(f"/cases/{reference}")["state"] == "closed"


@pytest.mark.parametrize("store", ["table", "reversible"])
def test_only_a_transient_upstream_id_comes_with_its_login_time(ap, parties, store):
    ap.configure("pseudonyms.yaml", store=store)
    durable = [BackChannel(ap).hashed_id(kind=1), ap.login({"name_format": TRANSIENT}).hashed_id]
    assert [user["login_time"] for user in parties.redeem(parties.approved(*durable))["users"]] == [
        None
    ]
    hashed_id = ap.login({"name_format": TRANSIENT}, subject=name_id("_t", TRANSIENT)).hashed_id
    assert parties.redeem(parties.approved(hashed_id))["users"][0]["login_time"]


@pytest.mark.parametrize("store", ["table", "reversible"])
def test_an_unknown_hashed_id_and_another_sps_get_the_same_answer(ap, parties, store):
    ap.configure("pseudonyms.yaml", store=store)
    ap.trust(ap.idp, ap.sp, OTHER_SP)
    others = ap.login(sp=OTHER_SP).hashed_id
    (refusal,) = {parties.report(each).refusal for each in (others, "a" * len(others))}
    assert refusal[0] == 404
    reference = parties.report(others, sp=OTHER_SP)["reference"]
    assert parties.sp(f"/cases/{reference}").refusal == NO_CASE
    assert parties.sp(f"/cases/{reference}/block", {}).refusal == NO_CASE
    assert parties.sp("/cases")["cases"] == []


def test_a_hashed_id_is_accepted_as_people_paste_it(ap, parties):
    plain = ap.login().hashed_id
    pasted = [plain.upper(), f" {plain}@AP.example\t", f"{ap.base}/idp!{ap.sp.entity_id}!{plain}"]
    pasted += [f'"{plain[:20]} {plain[20:]}\u200b",', f"\u3000{plain}\r\n"]
    result = parties.report(*pasted)
    assert result["size"] == 1
    assert parties.sp(f"/cases/{result['reference'].lower().replace('-', '')}").status == 200
    assert parties.report(plain, plain[1:]).refusal == (400, "entry 2 is not one whole hashedID")
    assert parties.report(f"{plain}@ap.example {plain[::-1]}@ap.example").status == 400


def test_the_reporter_and_the_sps_staff_cannot_decide(ap, parties):
    staff = {OFFICERS[1]: {"works_for": [ap.sp.entity_id]}, OFFICERS[2]: {"email": "a@b.example"}}
    ap.configure("incidents.yaml", officers={"people": staff})
    hashed_id = ap.login().hashed_id
    for number, reporter in enumerate((OFFICERS[0].upper(), "x@y.example", "Desk <A@b.example>")):
        reference = parties.report(hashed_id, reporter=reporter)["reference"]
        assert parties.approve(reference, number).status == 403
        assert parties.officer(number, f"/cases/{reference}/reject", {}).status == 403


@pytest.mark.parametrize("server", [serve, plain_satosa])
def test_one_officer_counts_once_even_in_a_race(http_ap, server):
    parties = Parties(http_ap)
    with server(http_ap.path, http_ap.port, "--workers", 3), ThreadPoolExecutor(12) as pool:
        reference = parties.report(http_ap.login().hashed_id)["reference"]
        results = pool.map(lambda _: parties.approve(reference, 0).status, range(12))
        assert sorted(results) == [200] + [409] * 11
        assert parties.redeem(reference).refusal == NO_CASE
        assert parties.approve(reference, 1)["state"] == "approved"
        assert parties.redeem(reference).ids == [UPSTREAM_ID]


def test_policy_sets_reasons_approvals_and_automatic_approval(ap, parties):
    ap.configure("incidents.yaml", reasons=["spam", "malware"], approvals=3, automatic=["malware"])
    hashed_id = ap.login().hashed_id
    assert parties.report(hashed_id).refusal == (400, "the reason must be one of spam, malware")
    reference = parties.report(hashed_id, reason="spam")["reference"]
    states = [parties.approve(reference, number)["state"] for number in range(3)]
    assert states == ["reported", "reported", "approved"]
    assert parties.redeem(parties.report(hashed_id, reason="malware")["reference"]).ids == [
        UPSTREAM_ID
    ]


def test_quotas_count_cases_and_hashed_ids_per_sp(ap, parties, skip_days):
    ap.trust(ap.idp, ap.sp, OTHER_SP)
    quotas = {OTHER_SP.entity_id: {"cases": 0}}
    ap.configure("incidents.yaml", quota={"cases": 2, "hashed_ids": 3}, quotas=quotas)
    one, two = (ap.login(subject=name_id(each)).hashed_id for each in "ab")
    assert parties.report(ap.login(sp=OTHER_SP).hashed_id, sp=OTHER_SP).status == 429
    reports = [(one, two), (one, two), (one,), (one,)]
    assert [parties.report(*each).status for each in reports] == [200, 429, 200, 429]
    skip_days(31)
    assert parties.report(one).status == 200


def test_an_open_case_survives_a_change_of_sector(ap, parties):
    hashed_id = ap.login().hashed_id
    reference = parties.approved(hashed_id, description=f"{hashed_id[:26]}\n{hashed_id[26:]}")
    ap.configure(
        "pseudonyms.yaml", sectors={"new": [ap.sp.entity_id]}, accept_new_ids=[ap.sp.entity_id]
    )
    assert parties.redeem(reference).ids == [UPSTREAM_ID]
    assert parties.sp(f"/cases/{reference}")["description"] == "[hashedID]"


def test_cases_are_listed_in_pages(ap, parties):
    ap.configure("incidents.yaml", quota={"cases": 60})
    hashed_id = ap.login().hashed_id
    made = {parties.report(hashed_id)["reference"] for _ in range(52)}
    first, second = parties.officer(0, "/cases"), parties.officer(0, "/cases?page=2")
    assert (first["next_page"], second["next_page"]) == (2, None)
    assert {case["reference"] for case in first["cases"] + second["cases"]} == made


def test_a_writer_to_the_database_can_neither_read_nor_approve_a_case(ap, parties):
    hashed_id = ap.login().hashed_id
    waiting = parties.report(hashed_id, description="private words")["reference"]
    approved = parties.approved(hashed_id)
    assert b"private words" not in ap.stored_bytes()
    ap.sql("UPDATE cases SET state = 'approved'")
    assert parties.redeem(waiting).refusal == NO_CASE
    ap.sql("UPDATE cases SET document = (SELECT document FROM cases WHERE reference = ?)", approved)
    assert parties.redeem(waiting).status == 503
