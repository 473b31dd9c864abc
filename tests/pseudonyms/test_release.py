import pytest
from hypothesis import given
from hypothesis import strategies as st

from satosa_plugins.pseudonyms.release import rounded_instant
from tests.support import peers
from tests.support.peers import (
    AFFILIATION,
    ANONYMOUS,
    ASSURANCE,
    HOME,
    MAIL,
    PAIRWISE,
    PERSISTENT,
    SP,
    TARGETED_ID,
    TRANSIENT,
    UPSTREAM_ID,
)
from tests.support.sites import run
from tests.support.xml_security import one

ASKS_FOR_ANY_ID = {"urn:oasis:names:tc:SAML:profiles:subject-id:req": "any"}


def test_wrongly_scoped_and_invented_values_are_dropped(ap):
    affiliations = ["Staff@UNI.example", "staff@other.example", "staff", "user1@uni.example"]
    released = ap.login(attributes={AFFILIATION: affiliations, HOME: ["other.example"]}).attributes
    assert released[AFFILIATION] == ["staff@uni.example"]
    assert HOME not in released


def test_an_upstream_id_inside_an_allowed_value_does_not_pass(ap):
    ap.configure("pseudonyms.yaml", release=["eduPersonEntitlement"])
    sent = {"eduPersonEntitlement": [f"urn:{UPSTREAM_ID.upper()}", "urn:b", "urn:a"]}
    assert ap.login(attributes=sent).attributes["urn:oid:1.3.6.1.4.1.5923.1.1.1.7"] == [
        "urn:a",
        "urn:b",
    ]


def test_assurance_and_context_pass_only_if_they_are_known(ap):
    sent = {"attributes": {ASSURANCE: ["urn:user1", "urn:level2"]}, "context": "urn:level2"}
    assert "urn:user1" not in ap.login(**sent).text
    assert "urn:level2" not in ap.login(**sent).text
    ap.configure("pseudonyms.yaml", extra_assurance_uris=["urn:level2"])
    answer = ap.login(**sent)
    assert answer.attributes[ASSURANCE] == ["urn:level2"]
    assert one(answer.assertion, ".//saml:AuthnContextClassRef").text == "urn:level2"


def test_a_short_identifier_does_not_cost_the_user_their_affiliation(ap):
    sent = {AFFILIATION: ["faculty@uni.example"], peers.EPPN: ["ty@uni.example"]}
    assert ap.login(attributes=sent).attributes[AFFILIATION] == ["faculty@uni.example"]


def test_affiliations_can_be_put_under_the_sites_own_scope(ap):
    ap.configure("site.yaml", affiliation_scope="own")
    attributes = {AFFILIATION: ["student@uni.example", "staff@other.example"]}
    assert ap.login(attributes=attributes).attributes[AFFILIATION] == ["student@ap.example"]
    assert b"uni.example" not in ap.metadata()


@pytest.mark.parametrize("name_format", [None, PERSISTENT, TRANSIENT])
def test_an_anonymous_sp_gets_nothing_durable(ap, name_format):
    ap.trust(ap.idp, SP(entity_attributes=ANONYMOUS | ASKS_FOR_ANY_ID, requested=[TARGETED_ID]))
    ap.configure(
        "pseudonyms.yaml", services={ap.sp.entity_id: {"identifying_attributes": ["mail"]}}
    )
    first, second = (ap.login({"name_format": name_format}) for _ in range(2))
    assert first.hashed_id != second.hashed_id
    assert first.name_id.get("Format") == TRANSIENT
    assert set(first.attributes) == {AFFILIATION, HOME}


def test_metadata_chooses_the_kind_when_the_request_does_not(ap):
    ap.trust(ap.idp, SP(formats=[TRANSIENT, PERSISTENT]))
    assert ap.login().name_id.get("Format") == TRANSIENT
    assert ap.login({"name_format": PERSISTENT}).name_id.get("Format") == PERSISTENT


def test_a_transient_name_id_comes_with_pairwise_id_if_the_metadata_asks(ap):
    ap.trust(ap.idp, SP(entity_attributes=ASKS_FOR_ANY_ID))
    answer = ap.login({"name_format": TRANSIENT})
    assert answer.attributes[PAIRWISE] == [f"{ap.login().hashed_id}@ap.example"]
    assert peers.SUBJECT_ID not in answer.attributes


def test_the_targeted_id_attribute_is_ours_and_only_on_request(ap):
    sent = {TARGETED_ID: [UPSTREAM_ID]}
    assert TARGETED_ID not in ap.login(attributes=sent).attributes
    ap.trust(ap.idp, SP(requested=[TARGETED_ID, MAIL]))
    answer = ap.login(attributes=sent | {MAIL: ["a@uni.example"]})
    nested = one(answer.assertion, f".//*[@Name='{TARGETED_ID}']/*/saml:NameID")
    assert (nested.text, nested.attrib) == (answer.hashed_id, answer.name_id.attrib)
    assert MAIL not in answer.attributes


def test_an_identifying_attribute_needs_an_exception_for_that_sp(ap):
    other = SP("https://other.example/sp")
    ap.trust(ap.idp, ap.sp, other)
    exception = {"release": [], "identifying_attributes": ["mail"]}
    ap.configure("pseudonyms.yaml", services={ap.sp.entity_id: exception})
    assert set(ap.login().attributes) == {PAIRWISE, MAIL}
    assert MAIL not in ap.login(sp=other).attributes
    assert "releasing mail undoes the protection" in run("check", ap.path).output


@given(
    instant=st.floats(1e9, 2e9), step=st.integers(60, 86400), asked_before=st.integers(-200, 2000)
)
def test_rounding_is_never_fresher_and_keeps_a_forced_login_fresh(instant, step, asked_before):
    plain = rounded_instant(instant, step, None)
    assert plain % step == 0
    assert instant - step < plain <= instant
    asked = int(instant) - asked_before
    forced = rounded_instant(instant, step, asked)
    assert instant - 30 < forced <= instant
    assert forced == asked or forced % 30 == 0
    assert forced >= asked or asked > instant
