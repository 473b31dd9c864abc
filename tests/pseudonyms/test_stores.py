import base64
import hmac
import time

import pytest
from cryptography.hazmat.primitives.ciphers.aead import AESSIV
from hypothesis import given
from hypothesis import strategies as st

from satosa_plugins.crypto.secret import Secret
from satosa_plugins.errors import Unavailable
from satosa_plugins.pseudonyms.record import Reversal
from satosa_plugins.pseudonyms.reversible_store import ReversibleStore
from satosa_plugins.pseudonyms.upstream import UpstreamID
from satosa_plugins.saml.assertions import NameID
from tests.support.peers import PAIRWISE, PERSISTENT, SP, TRANSIENT, UPSTREAM_ID, IdP, name_id

OTHER_SP = SP("https://other.example/sp")


@pytest.fixture(params=["table", "reversible"])
def either(ap, request):
    ap.configure("pseudonyms.yaml", store=request.param)
    ap.trust(ap.idp, ap.sp, OTHER_SP)
    return ap


def test_a_targeted_id_is_stable_and_differs_by_user_sp_and_idp(either):
    first = either.login().hashed_id
    either.restart()
    assert either.login().hashed_id == first
    others = [either.login(subject=name_id("someone")), either.login(sp=OTHER_SP)]
    either.trust(IdP("https://idp.second.example/idp"), either.sp)
    assert len({first, either.login().hashed_id, *(each.hashed_id for each in others)}) == 4


def test_a_transient_id_is_new_each_time_and_comes_without_a_durable_one(either):
    answers = [either.login({"name_format": TRANSIENT}) for _ in range(3)]
    assert len({answer.hashed_id for answer in answers}) == 3
    for answer in answers:
        assert answer.name_id.get("Format") == TRANSIENT
        assert len(answer.hashed_id) <= 256
        assert PAIRWISE not in answer.attributes


@pytest.mark.parametrize("name_format", [PERSISTENT, TRANSIENT])
def test_both_kinds_reverse_for_their_own_sp_only(either, name_format):
    before = int(time.time())
    hashed_id = either.login({"name_format": name_format}).hashed_id
    reversal = either.reverse(hashed_id)
    assert (reversal.issuer, reversal.name_id.value) == (either.idp.entity_id, UPSTREAM_ID)
    assert (reversal.login_time or 0) >= before or name_format == PERSISTENT
    assert either.reverse(hashed_id, OTHER_SP.entity_id) is None
    assert either.reverse(hashed_id[::-1]) is None
    assert UPSTREAM_ID.encode() not in either.stored_bytes()
    assert UPSTREAM_ID not in repr(reversal)


def test_a_sector_shares_one_id_and_no_sp_can_take_its_name(either):
    imposter = SP("https://sector.example")
    either.trust(either.idp, either.sp, OTHER_SP, imposter)
    members = [either.sp.entity_id, OTHER_SP.entity_id]
    either.configure("pseudonyms.yaml", sectors={imposter.entity_id: members})
    shared = either.login().hashed_id
    assert either.login(sp=OTHER_SP).hashed_id == shared
    assert either.login(sp=imposter).hashed_id != shared


def test_the_table_keeps_format_and_qualifiers_and_a_login_node_needs_no_private_key(ap):
    escrow_key = ap.path / "keys/escrow.key"
    hidden = escrow_key.rename(ap.path / "elsewhere")
    qualifiers = {"NameQualifier": ap.idp.entity_id, "SPNameQualifier": "https://ap.example/sp"}
    hashed_id = ap.login(subject=name_id("abc", **qualifiers)).hashed_id
    hidden.rename(escrow_key)
    expected = NameID("abc", PERSISTENT, *qualifiers.values())
    assert ap.reverse(hashed_id) == Reversal(ap.idp.entity_id, expected)


def test_sealed_records_have_one_length_and_cannot_be_moved_to_another_row(ap):
    first, second = (ap.login(subject=name_id(value)).hashed_id for value in ("a", "b" * 200))
    assert len(ap.sql("SELECT DISTINCT length(sealed) FROM reversals")) == 1
    ap.sql(
        "UPDATE reversals SET sealed = (SELECT sealed FROM reversals WHERE hashed_id = ?)", first
    )
    with pytest.raises(Unavailable, match="another row"):
        ap.reverse(second)


def test_a_login_restores_an_erased_record(ap):
    hashed_id = ap.login().hashed_id
    ap.sql("UPDATE reversals SET sealed = NULL, last_day = 1")
    assert ap.reverse(hashed_id) is None
    assert ap.login().hashed_id == hashed_id
    assert ap.reverse(hashed_id).name_id.value == UPSTREAM_ID
    assert ap.sql("SELECT last_day FROM reversals") != [(1,)]


@pytest.mark.parametrize("table", ["reversals", "used_values"])
@pytest.mark.parametrize("name_format", [PERSISTENT, TRANSIENT])
def test_no_assertion_leaves_if_a_row_cannot_be_stored(ap, caplog, table, name_format):
    ap.sql(f"CREATE TRIGGER full BEFORE INSERT ON {table} BEGIN SELECT * FROM missing; END")
    answer = ap.login({"name_format": name_format})
    assert (answer.assertion, answer.status) == (None, ["Responder"])
    assert "database is not available" in caplog.text
    ap.sql("DROP TRIGGER full")
    assert ap.login({"name_format": name_format}).status == ["Success"]


def test_the_reversible_store_has_no_rows_and_a_stated_limit(ap):
    ap.configure("pseudonyms.yaml", store="reversible", escrow_public_key=None)
    short, longest = (ap.login(subject=name_id("x" * length)) for length in (1, 63))
    assert len(short.hashed_id) == len(longest.hashed_id) == 127
    assert "over the 63 bytes" in ap.login(subject=name_id("x" * 64)).message
    assert ap.sql("SELECT * FROM reversals") == []


@given(st.text(st.characters(codec="utf-8", min_codepoint=1), min_size=1, max_size=15))
def test_any_id_survives_the_reversible_store(value):
    store = ReversibleStore(Secret(bytes(32)))
    upstream = UpstreamID("idp", "persistent-name-id", NameID(value))
    for hashed_id in (store.targeted(upstream, "sp"), store.transient(upstream, "sp")):
        reversal = store.reverse(hashed_id, "sp", ["another", "idp"])
        assert (reversal.issuer, reversal.name_id.value) == ("idp", value)


def frame(*fields):
    return b"".join(len(field).to_bytes(4) + field.encode() for field in fields)


def hkdf(secret, purpose, length):
    prk, info = hmac.digest(bytes(32), secret, "sha256"), frame("satosa-ap key", purpose)
    first = hmac.digest(prk, info + b"\1", "sha256")
    return (first + hmac.digest(prk, first + info + b"\2", "sha256"))[:length]


def test_hashed_ids_are_derived_as_the_formats_page_says(either):
    """If this fails, every user's account at every SP has changed."""
    secret = base64.b64decode((either.path / "keys/derivation.key").read_text())
    issuer, audience = either.idp.entity_id, f"sp:{either.sp.entity_id}"
    hashed_id = either.login().hashed_id
    if len(hashed_id) == 52:
        message = frame("hashedTargetedID", issuer, UPSTREAM_ID, audience)
        expected = hmac.digest(hkdf(secret, "hashedTargetedID", 32), message, "sha256")
    else:
        cipher = AESSIV(hkdf(secret, "reversible hashedTargetedID", 64))
        context = [frame("reversible hashedID 1", issuer, audience)]
        expected = cipher.encrypt(UPSTREAM_ID.encode().ljust(63, b"\0"), context)
    assert hashed_id == base64.b32encode(expected).decode().rstrip("=").lower()
