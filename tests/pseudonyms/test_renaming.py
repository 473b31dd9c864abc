"""An IdP changes its entityID. Its users keep all they had, and the old name gets none of it."""

import copy
import json

import pytest
import yaml

from satosa_plugins.cli.common import open_desk
from satosa_plugins.errors import ConfigError
from satosa_plugins.incidents import notifications
from tests.support.checks import faults
from tests.support.incidents import OTHER_IDP, Parties, login_at
from tests.support.peers import EPPN, PAIRWISE, TRANSIENT, UPSTREAM_ID, IdP, name_id, naming
from tests.support.queries import BackChannel
from tests.support.renaming import NEW, OLD, STRANGER, THIRD, rename
from tests.support.sites import run

ONE_TIME = {"name_format": TRANSIENT}


@pytest.fixture(params=["table", "reversible"])
def store(request, ap):
    ap.configure("pseudonyms.yaml", store=request.param)


def replace_idps(ap, idps):
    path = ap.path / "pseudonyms.yaml"
    path.write_text(yaml.safe_dump(yaml.safe_load(path.read_text()) | {"idps": idps}))
    ap.restart()


def test_hashed_ids_stay_in_both_modes_through_two_renames(each_database, ap, store):
    first, channel = ap.login().hashed_id, BackChannel(ap)
    for new, old in ((NEW, OLD), (THIRD, NEW)):
        rename(ap, new, old)
        for qualifier in (None, OLD.entity_id, old.entity_id, new.entity_id):
            subject = name_id(UPSTREAM_ID, NameQualifier=qualifier)
            assert ap.login(subject=subject).hashed_id == first
        assert channel.hashed_id() == BackChannel(ap).hashed_id() == first
    foreign = name_id(UPSTREAM_ID, NameQualifier=OTHER_IDP.entity_id)
    assert "another IdP's NameQualifier" in ap.login(subject=foreign).message
    keys = json.loads(run("sealing-key", "list", ap.path, "--json").stdout)
    assert {each["idp"] for each in keys} == {THIRD.entity_id}
    assert faults(ap) == []
    assert not [each for each in faults(ap, "warning") if each.startswith("pseudonyms.yaml")]


def test_the_kinds_of_id_carry_over(ap, store):
    ap.configure(
        "pseudonyms.yaml", idps={OLD.entity_id: {"upstream_ids": ["eduPersonPrincipalName"]}}
    )
    first = ap.login(attributes={EPPN: ["a@uni.example"]}).hashed_id
    rename(ap)
    assert ap.login(attributes={EPPN: ["a@uni.example"]}).hashed_id == first
    kinds = ["pairwise-id", "eduPersonPrincipalName"]
    ap.configure("pseudonyms.yaml", idps={NEW.entity_id: {"upstream_ids": kinds}})
    both = {EPPN: ["a@uni.example"], PAIRWISE: ["further@uni.example"]}
    assert ap.login(attributes=both).hashed_id == first


def test_blocks_hold_and_can_be_lifted(ap, store):
    parties, channel = Parties(ap), BackChannel(ap)
    before = parties.report(ap.login().hashed_id, block=True)["reference"]
    one_time = ap.login(ONE_TIME, subject=name_id("other")).hashed_id
    rename(ap)
    parties.report(one_time, block=True)
    for answer in (
        ap.login(),
        ap.login(ONE_TIME),
        channel.ask(),
        ap.login(subject=name_id("other")),
    ):
        assert "blocked" in answer.message
    parties.sp(f"/cases/{before}/unblock", {})
    assert ap.login().status == ["Success"]


@pytest.mark.parametrize(
    "old", [OLD, IdP(keys=NEW.keys, scopes="")], ids=["the same scope", "the same key"]
)
def test_both_names_log_in_during_an_overlap(ap, store, old):
    first = ap.login().hashed_id
    rename(ap, also=[old])
    assert [login_at(ap, each).hashed_id for each in (NEW, old)] == [first, first]


def test_a_rename_can_be_recorded_ahead(ap, store):
    first, channel = ap.login().hashed_id, BackChannel(ap)
    ap.configure("pseudonyms.yaml", idps={NEW.entity_id: {"formerly": OLD.entity_id}})
    assert ap.login().hashed_id == channel.hashed_id() == first
    assert ap.send(body=naming(NEW.entity_id)).location.startswith(OLD.entity_id)


def test_someone_else_under_the_old_name_gets_no_account(ap, store):
    ap.login()
    # A certificate is public, so anyone can list it beside their own.
    stranger = IdP(keys=[*STRANGER.keys, *NEW.keys], scopes=STRANGER.scopes)
    rename(ap, also=[stranger])
    assert ap.send(body=naming(stranger.entity_id)).location.startswith(NEW.entity_id)
    assert any("its logins are refused" in each for each in faults(ap, "warning"))
    assert "renamed" in run("sealing-key", "add", ap.path, "--idp", OLD.entity_id).output
    assert login_at(ap, NEW).status == ["Success"]
    ap.trust(stranger, ap.sp)
    assert "has been replaced" in ap.login().message


def test_cases_go_to_the_new_entity_alone(each_database, ap, store, monkeypatch):
    monkeypatch.setattr(notifications.Notifier, "wake", lambda _: None)
    parties, hashed_id = Parties(ap), ap.login().hashed_id
    begun, approved = parties.approved(hashed_id), parties.approved(hashed_id)
    parties.redeem(begun)
    rename(ap, also=[OLD])
    smtp = {"host": "127.0.0.1", "sender": "ap@ap.example"}
    ap.configure("incidents.yaml", notifications={"smtp": smtp})
    monkeypatch.setattr(notifications.Notifier, "send_due", lambda _: None)
    later = parties.approved(hashed_id, login_at(ap, NEW, subject=name_id("a newcomer")).hashed_id)
    assert ap.sql("SELECT recipient FROM notifications") == [(NEW.security_contact,)]
    for reference in (begun, approved, later):
        closing = (f"/cases/{reference}/close", {"outcome": "warned"})
        assert parties.redeem(reference, UPSTREAM_ID, idp=OLD).status == 404
        assert parties.idp(*closing, OLD).status == 404
        if reference != begun:
            assert UPSTREAM_ID in parties.redeem(reference).ids
        parties.idp(*closing)
        assert parties.sp(f"/cases/{reference}")["state"] == "closed"
    assert {e["actor"] for e in parties.audit() if e["action"] == "outcome"} == {
        f"idp:{NEW.entity_id}"
    }


def test_a_waiting_notice_goes_to_the_new_names_webhook(ap, monkeypatch):
    called = []
    monkeypatch.setattr(notifications.Notifier, "send_in_background", lambda *_: None)
    monkeypatch.setattr(notifications, "call", lambda _, url, *__: (called.append(url) or 204, b""))
    parties = Parties(ap)
    ap.configure(
        "incidents.yaml", notifications={"idp_webhooks": {OLD.entity_id: "https://127.0.0.1/old"}}
    )
    parties.approved(ap.login().hashed_id)
    rename(ap)
    assert any("its webhook is not called" in each for each in faults(ap, "warning"))
    ap.configure(
        "incidents.yaml", notifications={"idp_webhooks": {NEW.entity_id: "https://127.0.0.1/new"}}
    )
    open_desk(ap.path).notifier.send_due()
    assert called == ["https://127.0.0.1/new"]


def test_the_new_entity_erases_and_its_list_matches(ap):
    parties = Parties(ap)
    hashed_ids = [ap.login().hashed_id, ap.login(ONE_TIME).hashed_id]
    rename(ap, also=[OLD])
    for idp, status, is_kept in ((OLD, 403, True), (NEW, 200, False)):
        assert parties.idp("/erasures", {"ids": [UPSTREAM_ID]}, idp).status == status
        run("records", "retain", ap.path)
        assert [bool(ap.reverse(each)) for each in hashed_ids] == [is_kept] * 2
    for hashed_id in hashed_ids:
        reference = parties.approved(hashed_id)
        assert parties.redeem(reference, UPSTREAM_ID, idp=OLD).status == 404
        assert parties.redeem(reference, UPSTREAM_ID).ids == [UPSTREAM_ID]


def test_a_separate_incident_site_follows(ap, store, tmp_path):
    hashed_id, own = ap.login().hashed_id, copy.copy(ap)
    vars(own).update(path=tmp_path / "own", base="https://incidents.example")
    options = ["--role", "incidents", "--records-of", ap.path, "--key-bits", 2048]
    assert run("init", own.path, "--base-url", own.base, *options).exit_code == 0
    rename(ap, also=[OLD])
    parties = Parties(own)
    reference = parties.approved(hashed_id)
    assert parties.redeem(reference, idp=OLD).status == 404
    assert parties.redeem(reference, idp=NEW).ids == [UPSTREAM_ID]


@pytest.mark.parametrize("now", [{}, {NEW.entity_id: {"formerly": OTHER_IDP.entity_id}}])
def test_removing_or_changing_it_must_be_accepted(each_database, ap, now):
    ap.trust(OLD, OTHER_IDP, ap.sp)
    first, _ = (login_at(ap, each).hashed_id for each in (OLD, OTHER_IDP))
    rename(ap)
    assert ap.application
    replace_idps(ap, now)
    with pytest.raises(ConfigError, match=f"list {NEW.entity_id} in accept_new_ids"):
        ap.login()
    assert any("Restore each `formerly`" in each for each in faults(ap))
    ap.configure("pseudonyms.yaml", accept_new_ids=[NEW.entity_id])
    second = ap.login().hashed_id
    ap.configure("pseudonyms.yaml", accept_new_ids=[])
    assert ap.login().hashed_id == second != first


@pytest.mark.parametrize("before_pins", [False, True])
def test_adding_it_late_must_be_accepted(ap, store, before_pins):
    first = ap.login().hashed_id
    ap.trust(NEW, ap.sp)
    between = ap.login().hashed_id
    if before_pins:
        ap.sql("DELETE FROM pins WHERE name LIKE 'idp %'")
    rename(ap)
    with pytest.raises(ConfigError, match="have hashedIDs under that name already"):
        ap.login()
    ap.configure("pseudonyms.yaml", accept_new_ids=[NEW.entity_id])
    assert ap.login().hashed_id == first != between
    ap.configure("pseudonyms.yaml", accept_new_ids=[])
    parties = Parties(ap)
    assert parties.redeem(parties.approved(between)).ids == [UPSTREAM_ID]


def test_the_first_link_of_a_chain_cannot_be_dropped(ap):
    ap.login()
    rename(ap)
    ap.login()
    replace_idps(ap, {THIRD.entity_id: {"formerly": NEW.entity_id}})
    assert any(f"tokens of {OLD.entity_id}" in each for each in faults(ap))


def test_a_node_that_has_not_restarted_issues_nothing_for_the_new_name(ap, store):
    ap.trust(OLD, NEW, ap.sp)
    login_at(ap, OLD)
    stale = copy.copy(ap)
    rename(ap, also=[OLD])
    assert ap.application is not stale.application
    assert "other settings" in login_at(stale, NEW).message


def test_a_mistyped_old_name_stops_the_site_until_it_is_mended(ap, store):
    first = ap.login().hashed_id
    rename(ap, old=IdP(OLD.entity_id + "/"))
    with pytest.raises(ConfigError, match=f"never seen .* Did you mean {OLD.entity_id}\\?"):
        ap.login()
    rename(ap)
    assert ap.login().hashed_id == first


def test_on_a_site_with_no_users_it_is_a_warning_and_can_be_mended(ap):
    rename(ap, old=IdP("https://typo.example/idp"))
    assert ap.application
    assert any("never seen" in each for each in faults(ap, "warning"))
    rename(ap)
    assert ap.login().status == ["Success"]


@pytest.mark.parametrize(
    ("renames", "problem"),
    [("aa", "itself"), ("ab ba", "circle"), ("ab bc ca", "circle"), ("ac bc", "merge their users")],
)
def test_renames_must_form_chains(ap, renames, problem):
    replace_idps(ap, {f"urn:{new}": {"formerly": f"urn:{old}"} for new, old in renames.split()})
    assert any(problem in each for each in faults(ap))
