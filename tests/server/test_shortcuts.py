"""Each shortcut on a login's path gives what the long way gives."""

import base64
import copy
import hashlib
import json
import pickle
import time
import zlib
from dataclasses import replace
from unittest.mock import Mock
from urllib.parse import parse_qsl, quote_plus, urlencode

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from lxml import etree
from satosa.context import Context
from satosa.internal import AuthenticationInformation, InternalData
from satosa.response import Response
from satosa.routing import ModuleRouter
from satosa.state import State

from satosa_plugins import queries
from satosa_plugins.bridge import carriers
from satosa_plugins.bridge.attributes import AttributeMap
from satosa_plugins.bridge.flows import Flow, Flows
from satosa_plugins.bridge.login_data import Authenticated, Converted, Verified
from satosa_plugins.crypto import digests, fields
from satosa_plugins.crypto.secret import Secret
from satosa_plugins.errors import TooLarge
from satosa_plugins.plain_data import changed
from satosa_plugins.quick_json import from_json, to_json
from satosa_plugins.saml import bindings, xml
from satosa_plugins.saml.algorithms import RSA_SHA256
from satosa_plugins.saml.assertions import Login, NameID
from satosa_plugins.saml.attribute_names import TARGETED_ID
from satosa_plugins.saml.authn_request import Demands, write_authn_request
from satosa_plugins.saml.names import NAMESPACES, PERSISTENT
from satosa_plugins.saml.peers import Endpoint, Peer
from satosa_plugins.server import huge_pages
from satosa_plugins.server.context import RequestContext
from satosa_plugins.server.router import Router
from satosa_plugins.web.appearance import Appearance, appearing_as
from satosa_plugins.web.pages import Pages

PIECES = ["%2B", "%2F", "%3D", "%2b", "%25", "%E3%81%82", "%FF", "%5C", *"%2B+/=&a é\n\\x"]
TEXTS = st.lists(st.sampled_from(PIECES), max_size=10).map("".join)


@given(TEXTS, TEXTS)
@settings(max_examples=200, derandomize=True, deadline=None)
def test_queries_are_read_and_written_as_by_urllib(name, value):
    assert queries.pairs_in(f"{name}={value}") == parse_qsl(f"{name}={value}")
    assert queries.query_of({name: value, "b": "c"}) == urlencode({name: value, "b": "c"})


def test_our_carriers_are_satosas_to_any_plugin():
    assert carriers.internal_data(requester="sp").to_dict() == InternalData(None, "sp").to_dict()
    fields = ("sp", [], "id", "type", {"a": ["b"]})
    ours = carriers.internal_data(carriers.authentication("c", "t", "i"), *fields)
    theirs = InternalData(AuthenticationInformation("c", "t", "i"), *fields)
    for each in (ours, theirs):
        each.subject_id, each["requester"], each.auth_info.issuer, each.own = "1", "2", "3", "4"
    assert (ours.subject_id, ours.requester, ours.auth_info.issuer, ours.own) == tuple("1234")
    assert json.dumps(copy.deepcopy(ours).to_dict()) == json.dumps(theirs.to_dict())
    assert type(ours).from_dict(ours.to_dict()) == theirs


@pytest.mark.parametrize("language", ["en", "ja"])
def test_the_filled_in_form_is_the_rendered_one_for_each_site(language):
    pages, fields = Pages(), {"SAMLResponse": "a+/=", "RelayState": "\"><script>'&é\ud800"}
    for name in ("One", "Two"):
        with appearing_as(Appearance({"en": name}, {"en": name}, {})):
            for url in ("https://a.example/?a&b", 'https://b.example/"'):
                assert pages.auto_post(url, fields, language) == pages._post_page(
                    url, fields, language
                )


@pytest.mark.parametrize(
    "start", ["xmlns='", 'xmlns:p \n=\t"', f'xmlns:{"p" * 99}="', f'xmlns{" " * 64}="']
)
def test_a_long_namespace_is_found_however_it_is_declared(start):
    def declaring(length):
        return f"<a><b {start}urn:{'n' * (length - 4)}{start[-1]}/></a>".encode()

    assert len(xml.parse(declaring(xml.MAX_NAMESPACE_LENGTH))) == 1
    with pytest.raises(TooLarge):
        xml.parse(declaring(xml.MAX_NAMESPACE_LENGTH + 1))


@given(st.binary(max_size=70))
def test_bytes_are_spelt_as_by_the_standard_library(data):
    assert fields.to_base32(data) == base64.b32encode(data).decode().rstrip("=").lower()
    assert fields.to_base64url(data) == base64.urlsafe_b64encode(data).decode().rstrip("=")
    assert fields.from_base64url(fields.to_base64url(data)) == data


@pytest.mark.parametrize("text", ["A", "AB", "AA=", "AA==", "A+", "/w", " AA", "AA\n", "Aé"])
def test_base64url_has_one_spelling(text):
    with pytest.raises(ValueError, match=r"base64|ascii"):
        fields.from_base64url(text)


@given(st.floats(-1e6, 2.5e11))
def test_a_time_is_written_as_by_strftime(instant):
    assert xml.format_time(instant) == time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(instant))


@pytest.mark.parametrize("path", ["saml:A", "saml:A/saml:B", "saml:A/ds:B", "saml:B/saml:A"])
def test_a_plain_path_finds_what_xpath_finds(path):
    inner = '<s:B n=" 1 "><s:B n="2"/></s:B><?B n="3"?><d:B n=""/><s:B s:n="4"/><B n="5"/>'
    spaces = f'xmlns:s="{NAMESPACES["saml"]}" xmlns:d="{NAMESPACES["ds"]}"'
    root = etree.fromstring(
        f'<s:A {spaces}><s:A n="6">{inner}</s:A>{inner}<s:A>{inner}</s:A></s:A>'
    )
    assert xml.find_all(root, path) == root.xpath(path, namespaces=NAMESPACES)
    by_xpath = root.xpath(f"{path}/@n", namespaces=NAMESPACES)
    assert xml.values(root, f"{path}/@n") == [each.strip() for each in by_xpath]


def test_what_is_remembered_of_a_peer_is_not_its_successors():
    first = Peer("sp", "SP", endpoints=(Endpoint("b", "one"),))
    assert first.locations() == {"one"}
    assert replace(first, endpoints=(Endpoint("b", "two"),)).locations() == {"two"}
    assert first == Peer("sp", "SP", endpoints=first.endpoints) == copy.deepcopy(first)


MAP = AttributeMap(
    {"attributes": {"id": {"saml": [TARGETED_ID]}, "mail": {"saml": ["mail", "email"]}}}
)


def verified():
    sent = {TARGETED_ID: [NameID("t", PERSISTENT, "idp")], "email": ["e"], "own": ["o"], "x": ["y"]}
    login = Login(NameID("n", PERSISTENT, "idp", "us"), sent, 1000.5, "class")
    return Verified(login, "idp", "us", MAP, {"own"})


def read(data):
    return Authenticated.in_data(data, lambda name: Peer(name, "IdP"), MAP, subject_is_name_id=True)


def test_a_login_passes_between_our_plugins_as_it_would_through_satosas_fields():
    held = carriers.holding(verified())
    held.requester = "sp"
    assert read(held) == changed(read(verified().as_fields()), requester_name=None)
    assert (held.requester, carriers.held_in(held)) == ("sp", verified())
    converted = Converted("sp", NameID("h", PERSISTENT), {"mail": ["m"]}, 60, "c", "us", "idp", "1")
    assert Converted.in_data(carriers.holding(converted)) is converted
    assert Converted.in_data(converted.as_fields()) == converted
    assert Converted.in_data(carriers.holding(verified())) is None


def test_of_two_equal_nested_ids_the_same_one_counts_either_way():
    nested = [NameID("t", PERSISTENT, "another"), NameID("t", PERSISTENT, "idp")]
    twice = Verified(Login(None, {TARGETED_ID: nested}, 0, "class"), "idp", "us", MAP)
    for data in (carriers.holding(twice), twice.as_fields()):
        assert [each.name_id for each in read(data).upstream.durable_ids([TARGETED_ID])] == nested[
            1:
        ]


@pytest.mark.parametrize(
    "handle",
    [
        lambda data: data,
        copy.copy,
        copy.deepcopy,
        lambda data: data.copy(),
        lambda data: pickle.loads(pickle.dumps(data)),
        lambda data: InternalData.from_dict(json.loads(json.dumps(data.to_dict()))),
    ],
)
def test_another_plugin_finds_satosas_fields_and_its_changes_count(handle):
    held = carriers.holding(verified())
    held.requester = "sp"
    theirs = handle(held)
    assert (theirs.requester, theirs.subject_id, theirs.auth_info.issuer) == ("sp", "n", "idp")
    theirs.attributes["mail"] = ["changed"]
    assert read(theirs).upstream.attributes["mail"] == ["changed"]


ANY_TEXT = st.text(st.characters(exclude_categories=()) | st.sampled_from("\ud800é"), max_size=4)
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(-1e300, 1e300) | ANY_TEXT,
    lambda inner: st.lists(inner) | st.dictionaries(ANY_TEXT | st.integers() | st.none(), inner),
    max_leaves=6,
)


@given(JSON)
@example("a\ud800")
@settings(max_examples=200, derandomize=True, deadline=None)
def test_what_we_seal_is_read_and_written_as_by_json(value):
    expected = json.loads(json.dumps(value))
    assert from_json(to_json(value)) == json.loads(to_json(value)) == expected
    as_an_earlier_release = json.dumps(value, ensure_ascii=False).encode(errors="surrogatepass")
    assert from_json(as_an_earlier_release) == json.loads(as_an_earlier_release)


def test_a_logins_values_are_read_only_and_show_nothing_when_printed():
    name_id = NameID("the person", PERSISTENT)
    assert f"{name_id} {[Login(name_id, {}, 0, 'class')]}" == "<NameID> [<Login>]"
    with pytest.raises(AttributeError):
        name_id.value = "another"


@pytest.mark.parametrize("length", [1, 255, 256, 792, 793, 70_000])
def test_a_redirects_message_is_deflate_at_any_length(length):
    document = b"<" * length
    query = bindings._redirect_query("SAMLRequest", document, None, None, None)
    assert zlib.decompress(base64.b64decode(dict(parse_qsl(query))["SAMLRequest"]), -15) == document


@pytest.mark.parametrize("relay_state", ["f" * 24, "/" * 80, "f" * 600])
@pytest.mark.parametrize("length", [550, 720, 792])
def test_leaving_a_request_uncompressed_never_takes_it_past_iiss_limit(length, relay_state):
    request = write_authn_request(
        "_" * 41, "https://a/sp", "https://b", "https://a", Demands(), None
    )
    query = bindings._redirect_query("SAMLRequest", request.ljust(length), relay_state, None, None)
    # The signature of 4,096 bits, if twice as many of its characters as usual need escaping.
    signature = len("&SigAlg=&Signature=" + quote_plus(RSA_SHA256)) + 684 + 2 * 44
    assert len(query) + signature <= 2048


@given(st.binary(max_size=300))
def test_the_lean_digest_is_sha256(data):
    assert digests.sha256(data).digest() == hashlib.sha256(data).digest()


def test_only_whole_pages_of_our_own_heaps_become_huge():
    maps = """\
0800-3800 rw-p 00000000 00:00 0          [heap]
4000-6000 rw-p 00000000 00:00 0
6000-7000 rw-p 00001000 fe:00 12         /a file
7000-8000 rw-s 00000000 00:01 34         /dev/zero (deleted)
8000-9000 ---p 00000000 00:00 0
9800-a7ff rw-p 00000000 00:00 0
b000-c000 rw-p 00000000 00:00 0          [stack]"""
    assert [*huge_pages.whole_pages_in(maps, 0x1000)] == [0x1000, 0x2000, 0x4000, 0x5000]


@pytest.mark.parametrize(
    ("setting", "most", "is_asked"),
    [("[madvise] never", 1 << 40, True), ("[never]", 1 << 40, False), ("[always]", 0, False)],
)
def test_huge_pages_are_not_forced_on_a_host_or_a_large_site(
    tmp_path, monkeypatch, setting, most, is_asked
):
    (tmp_path / "enabled").write_text(setting)
    (tmp_path / "hpage_pmd_size").write_text("1048576\n")
    library = Mock()
    monkeypatch.setattr(huge_pages, "_SETTINGS", tmp_path)
    monkeypatch.setattr(huge_pages, "MAX_BYTES", most)
    monkeypatch.setattr("ctypes.CDLL", lambda _: library)
    huge_pages.use_huge_pages()
    assert library.madvise.called == is_asked


def test_our_context_has_each_field_of_satosas():
    environ = {"REQUEST_METHOD": "GET"}
    ours = RequestContext(environ, 0)
    assert [name for name in vars(Context()) if not hasattr(ours, name.lstrip("_"))] == []


@pytest.mark.parametrize("path", ["idp/sso/redirect", "sp/acs", "hashed_id/consent"])
def test_our_router_routes_as_satosas(ap, path):
    def routed(kind):
        router, context = ap.application.module_router, Context()
        context.path, context.state = path, State()
        found = [kind.endpoint_routing(router, context), vars(context) | {"state": None}]
        context.target_backend, context.target_frontend = "sp", "idp"
        found += kind.backend_routing(router, context), context.state["ROUTER"]
        context.target_frontend = None
        return [*found, kind.frontend_routing(router, context), context.target_frontend]

    assert routed(Router) == routed(ModuleRouter)


def test_another_plugins_state_is_kept_as_json_keeps_it():
    flows, context = Flows(Secret.generate(), "https://ap.example", "sp"), Context()
    context.state = State()
    context.state["theirs"] = {"until": float("inf")}
    flow = Flow(Demands(), [], context.state.data)
    context.cookie = flows.park(context, flow, Response()).headers[-1][1].partition(";")[0]
    assert flows.resume(context, flow.id).state["theirs"] == {"until": float("inf")}
