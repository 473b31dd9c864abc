import pytest

from tests.support import peers
from tests.support.peers import (
    EPPN,
    PAIRWISE,
    PERSISTENT,
    SUBJECT_ID,
    TARGETED_ID,
    TRANSIENT,
    UNIQUE_ID,
    IdP,
    name_id,
)

EMAIL_FORMAT = "urn:oasis:names:tc:SAML:1.1:nameid-format:emailAddress"


def login(ap, attributes, subject=None):
    return ap.login(subject=subject, attributes=attributes)


def test_the_first_kind_in_the_order_is_used(ap):
    def sent(user):
        return [
            (PAIRWISE, f"p{user}@uni.example"),
            (SUBJECT_ID, f"s{user}@uni.example"),
            ("NameID", f"n{user}"),
            (TARGETED_ID, f"t{user}"),
            (UNIQUE_ID, f"u{user}@uni.example"),
        ]

    for dropped in range(5):
        remaining = sent(dropped)[dropped:]
        attributes = {name: [value] for name, value in reversed(remaining)}
        subject = name_id(attributes.pop("NameID")[0]) if "NameID" in attributes else None
        hashed_id = login(ap, attributes, subject).hashed_id
        assert ap.reverse(hashed_id).name_id.value == remaining[0][1]


def test_where_a_value_came_from_makes_no_difference(ap):
    value = "abc123@uni.example"
    answers = [
        login(ap, {}, name_id(value)),
        login(ap, {TARGETED_ID: [value]}),
        login(ap, {TARGETED_ID: [name_id(value)]}),
        login(ap, {TARGETED_ID: [name_id(value)], "eduPersonTargetedID": ["old@uni.example"]}),
        login(ap, {PAIRWISE: [value]}),
        login(ap, {"pairwise-id": [f"\n  {value}\n"]}),
        login(ap, {SUBJECT_ID: [value.upper()]}),
        login(ap, {UNIQUE_ID: [value.title()]}),
    ]
    assert len({answer.hashed_id for answer in answers}) == 1


def test_only_case_insensitive_kinds_are_folded_and_only_in_ascii(ap):
    assert login(ap, {}, name_id("AbC")).hashed_id != login(ap, {}, name_id("abc")).hashed_id
    kelvin, latin = (login(ap, {UNIQUE_ID: [f"{k}@uni.example"]}) for k in "\u212ak")
    assert kelvin.hashed_id != latin.hashed_id


def test_an_attribute_needs_no_name_format(ap):
    def drop_formats(response):
        for attribute in response.iter("{*}Attribute"):
            del attribute.attrib["NameFormat"]

    assert ap.login(edit=drop_formats).attributes == ap.login().attributes


@pytest.mark.parametrize(
    ("attributes", "subject", "cause"),
    [
        ({PAIRWISE: ["abc@other.example"]}, name_id("fine"), "pairwise-id is not in a scope"),
        ({PAIRWISE: ["abc@evil.uni.example"]}, None, "not in a scope"),
        ({PAIRWISE: ["abc@other.example@uni.example"]}, None, "not in a scope"),
        ({SUBJECT_ID: ["abc"]}, None, "subject-id is not in a scope"),
        ({UNIQUE_ID: ["@uni.example"]}, None, "not in a scope"),
        ({PAIRWISE: ["abc@uni.example", "abd@uni.example"]}, None, "several values"),
        ({}, name_id("abc", NameQualifier="https://other.example"), "NameQualifier"),
        ({TARGETED_ID: [name_id("abc", SPNameQualifier="urn:other")]}, None, "SPNameQualifier"),
        ({TARGETED_ID: [name_id("abc", TRANSIENT)]}, None, "transient"),
        ({}, name_id(" "), "empty"),
        ({}, name_id("abc" * 400), "over 1024"),
    ],
)
def test_a_wrong_identifier_refuses_the_login(ap, caplog, attributes, subject, cause):
    answer = login(ap, attributes, subject)
    assert (answer.assertion, answer.status[1]) == (None, "AuthnFailed")
    assert cause in answer.message
    assert "abc@" not in answer.message + caplog.text


def test_a_regular_expression_scope_must_match_whole(ap):
    ap.trust(IdP(scopes=r'<shibmd:Scope regexp="true">.+\.uni\.example</shibmd:Scope>'), ap.sp)
    assert login(ap, {PAIRWISE: ["a@law.uni.example"]}).status == ["Success"]
    assert login(ap, {PAIRWISE: ["a@law.uni.example.evil.example"]}).assertion is None


@pytest.mark.parametrize(
    "subject", [None, name_id("abc", TRANSIENT), name_id("a@uni.example", EMAIL_FORMAT)]
)
def test_a_missing_identifier_is_named(ap, caplog, subject):
    answer = ap.login(
        {"name_format": PERSISTENT}, subject=subject, attributes={EPPN: ["a@uni.example"]}
    )
    assert answer.status[1] == "InvalidNameIDPolicy"
    assert "pairwise-id, subject-id, persistent-name-id" in answer.message
    assert answer.message.rpartition(" ")[2].rstrip(")") in caplog.text


def test_a_transient_id_needs_something_to_reverse_to(ap):
    request = {"name_format": TRANSIENT}
    assert "a transient NameID" in ap.login(request, subject=None).message
    answer = ap.login(request, subject=name_id("_t1", TRANSIENT))
    assert ap.reverse(answer.hashed_id).name_id.value == "_t1"


def test_the_principal_name_counts_only_for_an_idp_that_is_listed(ap):
    ap.configure(
        "pseudonyms.yaml", idps={ap.idp.entity_id: {"upstream_ids": ["eduPersonPrincipalName"]}}
    )
    answer = login(ap, {EPPN: ["User1@uni.example"]}, name_id(peers.UPSTREAM_ID))
    assert ap.reverse(answer.hashed_id).name_id.value == "User1@uni.example"
