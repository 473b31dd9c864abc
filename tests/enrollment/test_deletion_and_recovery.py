from dataclasses import replace

import pytest

from satosa_plugins.crypto.fields import from_base64url
from tests.support.enrollment import Sites
from tests.support.incidents import Parties, token
from tests.support.processes import serve
from tests.support.sites import run
from tests.support.xml_security import key

pytestmark = pytest.mark.usefixtures("each_database")


@pytest.fixture
def reachable(sites):
    """The BSS calls the IdP over HTTP."""
    with serve(sites.idp.path, sites.idp.port):
        yield


def is_issued(person):
    return person.at_bss("session")["idps"][0]["is_issued"]


def test_a_deletion_survives_lost_replies_and_counts_once(sites, person):
    person.enroll()
    deletion = person.deletion()
    assert person.deletion().message == deletion.message
    first = person.deleted(deletion)
    assert person.deleted(deletion) == first
    assert (
        sites.idp.sql("SELECT * FROM accounts")
        == sites.idp.sql("SELECT * FROM recovery_codes")
        == []
    )
    assert [person.prove(first).status for _ in range(2)] == [200, 200]
    person.enroll()
    assert person.prove(first).status == 400
    person.deletion()
    assert (person.prove(first).status, is_issued(person)) == (400, True)


def test_one_deletion_frees_one_person(sites, person):
    other = sites.person("other")
    person.enroll()
    other.enroll("other")
    other.deletion()
    assert other.prove(person.deleted(person.deletion())).status == 400
    assert person.at_idp("delete", other.deletion().request).status == 401


def test_an_enrollment_signature_is_no_proof_of_deletion(sites, person):
    person.enroll()
    deletion, accomplice = person.deletion(), sites.person("accomplice")
    wrong_key = accomplice.new_token().key
    forged = replace(deletion, key=wrong_key, blinding=wrong_key.new_blinding())
    assert (
        person.prove(forged.finalized(accomplice.ask_to_sign(forged)["blind_signature"])).status
        == 400
    )


def test_there_is_a_wait_before_enrolling_again(sites, skip_days):
    sites.bss.configure("plugins/bss.yaml", config={"waiting_days": 14})
    person = sites.person()
    person.enroll()
    person.prove(person.deleted(person.deletion()))
    for days, status in ((14, 409), (1, 200)):
        skip_days(days)
        assert sites.person().ask_to_sign(person.new_token()).status == status


def test_a_recovery_voids_the_token_and_can_be_repeated(sites, person, reachable):
    old = person.signed_token()
    assert [person.at_bss("recover", old.opening).status for _ in range(2)] == [200, 200]
    assert "given back" in person.redeem(old).body["error"]
    assert "signed once before" in person.ask_to_sign(old).body["error"]
    assert len(person.enroll()) == 8


@pytest.mark.parametrize("fate", ["void", "used", "deleted"])
def test_an_old_signature_cannot_open_a_later_token(sites, person, reachable, fate):
    old = person.signed_token()
    if fate == "void":
        person.at_bss("recover", old.opening)
    else:
        person.redeem(old, "first")
    if fate == "deleted":
        person.prove(person.deleted(person.deletion()))
    cheat = sites.person("accomplice") if fate == "used" else person
    later = cheat.new_token()
    blind_signature = from_base64url(cheat.ask_to_sign(later)["blind_signature"])
    cheat.redeem(later.finalized(blind_signature), "second")
    refused = cheat.at_bss("recover", old.opening_for(blind_signature))
    assert (refused.refusal, is_issued(cheat)) == ((409, "this token has been used already"), True)


def test_a_wrong_opening_or_a_silent_idp_resets_no_one(sites, person):
    signed = person.signed_token()
    assert person.at_bss("recover", person.new_token().opening).status == 400
    assert (person.at_bss("recover", signed.opening).status, is_issued(person)) == (503, True)
    assert person.redeem(signed).status == 200


def test_only_the_bss_can_void_and_only_the_idp_can_say_that_it_did(sites, person):
    signed = person.signed_token()
    forged = token(sites.bss_id, key("stranger"), f"void request to {sites.idp_id}", recovery="a")
    assert person.at_idp("void", {"jwt": forged}).status == 401
    key("stranger").write(sites.idp.path / "keys/signing")
    with serve(sites.idp.path, sites.idp.port):
        assert (person.at_bss("recover", signed.opening).status, is_issued(person)) == (503, True)


def test_rotation_allows_no_second_account(sites, person):
    waiting, stranded = sites.person("waiting"), sites.person("stranded")
    person.enroll()
    tokens = [each.signed_token() for each in (waiting, stranded)]
    new = sites.add_key(sites.bss)
    assert person.new_token().key.id == new
    assert person.ask_to_sign(person.new_token()).status == 409
    assert waiting.redeem(tokens[0], "waiting").status == 200
    sites.retire_key(sites.bss, tokens[1].key.id)
    assert f"{tokens[1].key.id}  retired" in run("blind-key", "list", sites.bss.path).output
    assert "recover it" in stranded.redeem(tokens[1], "stranded").body["error"]
    with serve(sites.idp.path, sites.idp.port):
        assert stranded.at_bss("recover", tokens[1].opening).status == 200
    assert len(stranded.enroll("stranded")) == 8


def test_rotation_strands_no_deletion(sites, person):
    late = sites.person("late")
    person.enroll()
    late.enroll("late")
    signed, unsigned = person.deleted(person.deletion()), late.deletion()
    sites.add_key(sites.idp)
    sites.retire_key(sites.idp, signed.key.id)
    assert person.prove(person.deleted(signed)).status == 200
    assert late.at_idp("delete", unsigned.request).status == 409
    assert late.prove(late.deleted(late.deletion())).status == 200


def test_an_approved_case_suspends_the_account_which_cannot_start_afresh(tmp_path):
    sites = Sites(tmp_path, ("anonymous-idp", "incidents"))
    person, parties = sites.person(), Parties(sites.idp)
    person.enroll()
    hashed_id = sites.idp.receive(person.log_in_at_sp()).hashed_id
    waiting = parties.report(hashed_id)["reference"]
    assert run("account", "suspend", sites.idp.path, waiting).exit_code == 1
    reference = parties.approved(hashed_id)
    assert run("account", "suspend", sites.idp.path, reference).output == "Accounts suspended: 1.\n"
    assert parties.sp(f"/cases/{reference}")["outcomes"] == ["suspended"]
    assert "suspended" in person.log_in_at_sp().text
    assert person.at_idp("delete", person.deletion().request).refusal == (
        403,
        "this account is suspended",
    )
    assert sites.idp.sql("SELECT * FROM deletions") == []
    run("account", "reinstate", sites.idp.path, reference)
    assert sites.idp.receive(person.log_in_at_sp()).hashed_id == hashed_id
