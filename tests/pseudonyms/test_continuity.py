"""A hashedTargetedID never changes silently, and never passes to another person."""

import pytest

from satosa_plugins.crypto.secret import Secret
from satosa_plugins.errors import ConfigError
from tests.support.peers import PAIRWISE, SP, name_id
from tests.support.sites import run

FURTHER = {PAIRWISE: ["further@uni.example"]}


@pytest.mark.parametrize("store", ["table", "reversible"])
def test_the_first_id_stands_when_the_idp_adds_a_better_one(ap, store):
    ap.configure("pseudonyms.yaml", store=store)
    first = ap.login().hashed_id
    ap.restart()
    assert ap.login(attributes=FURTHER).hashed_id == first


def test_it_still_stands_when_the_idp_then_drops_the_old_one(ap):
    first = ap.login().hashed_id
    ap.login(attributes=FURTHER)
    assert ap.login(subject=None, attributes=FURTHER).hashed_id == first


def test_it_stands_when_the_idp_drops_the_better_one(ap):
    assert ap.login(attributes=FURTHER).hashed_id == ap.login().hashed_id


@pytest.mark.parametrize("store", ["table", "reversible"])
def test_a_switch_without_overlap_is_logged_and_reported(ap, caplog, store):
    ap.configure("pseudonyms.yaml", store=store)
    ap.login()
    assert "new hashedID" not in caplog.text
    ap.login(subject=None, attributes=FURTHER)
    assert "pairwise-id without persistent-name-id" in caplog.text
    assert "pairwise-id without persistent-name-id" in run("check", ap.path).output


def test_the_older_account_returns_once_the_idp_sends_both(ap, caplog):
    first = ap.login().hashed_id
    assert ap.login(subject=None, attributes=FURTHER).hashed_id != first
    assert ap.login(attributes=FURTHER).hashed_id == first
    assert "have had different hashedIDs" in caplog.text


def test_the_reversible_store_holds_an_idp_to_one_kind_until_the_operator_changes_it(ap):
    ap.configure("pseudonyms.yaml", store="reversible")
    ap.login()
    assert "sent no persistent-name-id" in ap.login(subject=None, attributes=FURTHER).message
    ap.configure("pseudonyms.yaml", idps={ap.idp.entity_id: {"upstream_ids": ["pairwise-id"]}})
    assert ap.login(subject=None, attributes=FURTHER).status == ["Success"]


def test_a_second_value_of_a_kind_does_not_come_to_lead_to_the_account(ap):
    first = ap.login(subject=name_id("one"), attributes=FURTHER).hashed_id
    ap.login(subject=name_id("two"), attributes=FURTHER)
    assert ap.login(subject=name_id("two")).hashed_id != first


def test_a_new_base_url_keeps_the_entity_ids(ap):
    ap.configure("proxy_conf.yaml", BASE="https://moved.example")
    assert ap.metadata().count(b'entityID="https://ap.example/') == 2


def test_a_shared_lesser_id_does_not_give_one_person_anothers_account(ap):
    ap.login(subject=name_id("same"), attributes={PAIRWISE: ["one@uni.example"]})
    answer = ap.login(subject=name_id("same"), attributes={PAIRWISE: ["two@uni.example"]})
    assert answer.assertion is None
    assert "with a different pairwise-id" in answer.message


def test_a_change_of_a_lesser_id_is_harmless(ap):
    first, second = (ap.login(subject=name_id(each), attributes=FURTHER) for each in "ab")
    assert first.hashed_id == second.hashed_id


def test_another_derivation_key_refuses_to_start(ap):
    (ap.path / "keys/derivation.key").write_text(Secret.generate().to_base64())
    ap.configure("pseudonyms.yaml", accept_new_ids=["derivation_key"])
    with pytest.raises(ConfigError, match="not the derivation key"):
        ap.login()


def test_another_store_refuses_to_start(ap):
    ap.login()
    ap.configure("pseudonyms.yaml", store="reversible")
    with pytest.raises(ConfigError, match="not the store"):
        ap.login()


def test_another_scope_must_be_accepted(ap):
    ap.login()
    ap.configure("site.yaml", scope="new.example")
    with pytest.raises(ConfigError, match="list scope in accept_new_ids"):
        ap.login()
    ap.configure("pseudonyms.yaml", accept_new_ids=["scope"])
    assert ap.login().attributes[PAIRWISE][0].endswith("@new.example")


def test_moving_an_sp_into_a_sector_must_be_accepted(ap):
    first = ap.login().hashed_id
    ap.configure("pseudonyms.yaml", sectors={"library": [ap.sp.entity_id]})
    with pytest.raises(ConfigError, match="the sector of https://sp"):
        ap.login()
    ap.configure("pseudonyms.yaml", accept_new_ids=[ap.sp.entity_id])
    second = ap.login().hashed_id
    ap.configure("pseudonyms.yaml", accept_new_ids=[])
    assert ap.login().hashed_id == second != first


def test_a_sector_named_after_a_member_keeps_its_ids(ap):
    newcomer = SP("https://new.example/sp")
    ap.trust(ap.idp, ap.sp, newcomer)
    first = ap.login().hashed_id
    ap.configure(
        "pseudonyms.yaml", sectors={ap.sp.entity_id: [ap.sp.entity_id, newcomer.entity_id]}
    )
    assert ap.login().hashed_id == ap.login(sp=newcomer).hashed_id == first
