import pytest

from tests.support.incidents import OTHER_SP
from tests.support.peers import PAIRWISE, PERSISTENT, TRANSIENT, UPSTREAM_ID, name_id
from tests.support.queries import BackChannel

AS_TRANSIENT = {"name_format": TRANSIENT}


@pytest.mark.parametrize("store", ["table", "reversible"])
@pytest.mark.parametrize("reported", [PERSISTENT, TRANSIENT])
def test_a_block_stops_that_user_at_that_sp_in_every_way_until_lifted(ap, parties, store, reported):
    ap.configure("pseudonyms.yaml", store=store)
    ap.trust(ap.idp, ap.sp, OTHER_SP)
    channel = BackChannel(ap)

    def statuses():
        queries = [channel.ask(channel.sealed(kind=kind)) for kind in (0, 1)]
        return {answer.status[-1] for answer in (ap.login(), ap.login(AS_TRANSIENT), *queries)}

    case = parties.report(ap.login({"name_format": reported}).hashed_id, block=True)
    assert (case["blocked"], statuses()) == (1, {"RequestDenied"})
    assert ap.login(sp=OTHER_SP).status == ap.login(subject=name_id("other")).status == ["Success"]
    assert UPSTREAM_ID.encode() not in ap.stored_bytes()
    assert parties.officer(0, f"/cases/{case['reference']}/unblock", {})["blocked"] == 0
    assert statuses() == {"Success"}


def test_a_block_follows_the_user_to_their_further_identifier(ap, parties):
    further = {"attributes": {PAIRWISE: ["further@uni.example"]}}
    ap.login()
    ap.login(**further)
    parties.report(ap.login(AS_TRANSIENT, subject=None, **further).hashed_id, block=True)
    assert ap.login().assertion is None
    assert ap.login(subject=None, **further).assertion is None


@pytest.mark.parametrize("store", ["table", "reversible"])
def test_a_block_does_not_hit_an_id_that_differs_only_in_case(ap, parties, store):
    ap.configure("pseudonyms.yaml", store=store)
    parties.report(ap.login(AS_TRANSIENT, subject=name_id("AbC@uni.example")).hashed_id, block=True)
    assert ap.login(subject=name_id("abc@uni.example")).status == ["Success"]


def test_blocking_again_after_retention_keeps_the_block(ap, parties):
    reference = parties.approved(ap.login(AS_TRANSIENT).hashed_id, block=True)
    ap.sql("UPDATE reversals SET sealed = NULL")
    assert parties.sp(f"/cases/{reference}/block", {})["blocked"] == 1
    assert ap.login().assertion is None


@pytest.mark.parametrize("store", ["table", "reversible"])
def test_a_block_cannot_reach_a_user_with_only_a_transient_upstream_id(ap, parties, store):
    ap.configure("pseudonyms.yaml", store=store)
    hashed_id = ap.login(AS_TRANSIENT, subject=name_id("_t", TRANSIENT)).hashed_id
    assert parties.report(hashed_id, block=True)["blocked"] == 0


def test_rejection_lifts_only_that_cases_block(ap, parties):
    hashed_id = ap.login().hashed_id
    first, second = (parties.report(hashed_id, block=True)["reference"] for _ in range(2))
    parties.officer(0, f"/cases/{first}/reject", {})
    assert ap.login().assertion is None
    parties.officer(0, f"/cases/{second}/reject", {})
    assert ap.login().status == ["Success"]
    assert parties.sp(f"/cases/{first}/block", {}).status == 409


def test_a_block_outlives_the_case_only_if_it_was_approved(ap, parties, skip_days):
    channel = BackChannel(ap)
    parties.report(channel.hashed_id(value="unapproved"), block=True)
    parties.approved(channel.hashed_id(value="approved"), block=True)
    skip_days(15)
    assert channel.ask(channel.sealed(value="unapproved")).status == ["Success"]
    assert sorted(case["blocked"] for case in parties.sp("/cases")["cases"]) == [0, 1]
    assert "blocked" in channel.ask(channel.sealed(value="approved")).message
