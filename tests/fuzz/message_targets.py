"""Targets that call a parser of messages directly, with no site around it."""

import base64
import json
import zlib
from functools import partial
from unittest import mock
from urllib.parse import parse_qsl, quote_plus, unquote, urlencode

from joserfc import jws
from joserfc.jwk import RSAKey
from lxml import etree

from satosa_plugins import queries
from satosa_plugins.crypto.key_pairs import KeyPair
from satosa_plugins.crypto.secret import Secret
from satosa_plugins.delegation import transport
from satosa_plugins.delegation.oauth import Attempt, OAuthClient
from satosa_plugins.delegation.settings import SourceSettings
from satosa_plugins.errors import Refusal
from satosa_plugins.pseudonyms.mirrors import Mirrors
from satosa_plugins.rekey.ticket import TicketKey
from satosa_plugins.saml import bindings, canonical, decryption, structure, xml
from satosa_plugins.saml.bindings import UnverifiedMessage
from satosa_plugins.saml.metadata_reader import read_metadata
from satosa_plugins.saml.peers import Peers
from satosa_plugins.saml.service_requests import ServiceRequests
from satosa_plugins.saml.verification import Verifier
from satosa_plugins.server.requests import MAX_HEAD_BYTES, MAX_PIPELINED, BadRequest, RequestReader
from tests.fuzz.target import Target, as_query, filled, text_of
from tests.support import xml_security
from tests.support.peers import PERSISTENT, SP, UPSTREAM_ID, Asked, IdP, instant, naming
from tests.support.xml_security import CBC, GCM, find, key, one

_MAX_BODY = 200


def _requests_in(pieces):
    """What a worker would act on, up to the point where it closes the connection."""
    reader, found = RequestReader({}, _MAX_BODY), []
    for piece in pieces:
        reader.feed(piece)
        while reader.ready:
            request = reader.ready.pop(0)
            if isinstance(request, BadRequest) or request.is_cut_short:
                return found
            body = request.environ["wsgi.input"].read()
            found.append(request.environ | {"wsgi.input": body})
            if not request.keeps_alive or len(found) == MAX_PIPELINED:
                return found
    return found


def http_requests(_folder):
    """How the bytes are cut into packets changes nothing, and a body is as long as it says."""
    get = b"GET /a%20b?c=d HTTP/1.1\r\nHost: ap\r\nCookie: a=1\r\nCookie: b=2\r\nX_Y: z\r\n\r\n"
    post = b"POST http://ap/p HTTP/1.1\r\nHost: ap\r\n"
    sized = b"Content-Length: 5\r\n\r\nhello"
    chunked = b"Transfer-Encoding: chunked\r\n\r\n5;x=y\r\nhello\r\n0\r\nTrailer: t\r\n\r\n"
    upgrade = b"Connection: Upgrade\r\nUpgrade: h2c\r\n"
    heads = (post, post + upgrade, post + b"Expect: 100-continue\r\n")
    seeds = [head + body + get for head in heads for body in (sized, chunked)]

    def attempt(data):
        found = _requests_in([data])
        for size in (1, 23) if len(data) < MAX_HEAD_BYTES // 8 else ():
            pieces = (data[start : start + size] for start in range(0, len(data), size))
            assert _requests_in(pieces) == found
        for environ in found:
            length = len(environ.pop("wsgi.input"))
            assert length <= _MAX_BODY
            assert not {"\r", "\n", "\0"} & set(environ.pop("QUERY_STRING"))
            assert not any({"\r", "\n", "\0"} & set(v) for k, v in environ.items() if "HTTP_" in k)
            if "HTTP_TRANSFER_ENCODING" in environ:
                assert "CONTENT_LENGTH" not in environ
            else:
                assert length == int(environ.get("CONTENT_LENGTH", 0))
        return bool(found)

    return Target([*seeds, get, b"GET / HTTP/1.0\r\n\r\n"], attempt)


def query_strings(_folder):
    """The quick readers and writers agree with urllib's."""

    def attempt(data):
        query = text_of(data)
        assert queries.unescaped(query) == unquote(query)
        assert queries.pairs_in(query) == parse_qsl(query)
        assert queries.query_of({query: query}) == urlencode({query: query})
        return bool(queries.pairs_in(query))

    return Target([b"a=b+c%2B%2F%3D&d=&e", b"x=%252B%e6%97%a5%ff", b"QUJD+/8=="], attempt)


def _request():
    return SP().request("https://ap.example/sso", PERSISTENT, naming(IdP().entity_id))


def _response(**options):
    request = SP().request("https://idp.example", AssertionConsumerServiceURL="https://ap.example")
    return base64.b64decode(IdP().response(Asked(request, ""), **options)["SAMLResponse"])


def saml_structure(_folder):
    """Checking changes nothing, an accepted message has unique IDs, and no error has a value."""

    def attempt(data):
        try:
            root = xml.parse(data)
            before = etree.tostring(root)
            is_request = b"AuthnRequest" in data
            structure.validate(root, "samlp:AuthnRequest" if is_request else "samlp:Response")
        except Refusal as refusal:
            cause = refusal.cause
        else:
            ids = [each.strip() for each in root.xpath("//@ID | //@Id")]
            assert (etree.tostring(root), len(set(ids))) == (before, len(ids))
            assert not root.getroottree().docinfo.doctype
            assert not root.xpath("//comment() | //processing-instruction()")
            return True
        assert UPSTREAM_ID not in cause
        return False

    seeds = [_response(signed=signed) for signed in ((), ("assertion",))]
    seeds += [_response(signed=(), encrypt_to=key("sp").certificate_pem)]
    pardoned = seeds[0].replace(b' ID="_', b' xmlns:x="urn:x" x:y="z" ID="1')
    seeds += [pardoned, b"<!-- - -->" + etree.tostring(_request())]
    repeated = seeds[0].replace(b"<saml:AttributeValue>", b'<saml:AttributeValue ID="a">')
    return Target(seeds, attempt, [repeated, b"<!DOCTYPE a>" + seeds[0]])


def request_templates(_folder):
    """What has been accepted before changes nothing in how a request is read."""
    sp, peers, sso = SP(), Peers(), "https://ap.example/idp/sso/redirect"
    peers.add(*read_metadata(sp.metadata().encode(), "seed"))
    verifier = Verifier("https://ap.example/idp", [], 180)
    usual = etree.tostring(sp.request(sso, PERSISTENT, ID="$id", IssueInstant="$now"))
    decoy = b'<?decoy ID="$id" IssueInstant="$now"?>'
    seeds = [
        usual,
        decoy + filled(usual),
        decoy + usual,
        usual.replace(b"$now", instant().replace("Z", "&#90;").encode()) + decoy,
    ]

    def outcome(requests, document):
        try:
            received = requests.read(UnverifiedMessage(document), sso)
        except Refusal as refusal:
            return refusal.cause
        return received.request, received.idps, received.refusal and received.refusal.cause

    def attempt(data):
        new = partial(ServiceRequests, verifier, peers, must_be_signed=False)
        knowing = new()
        for age, each in enumerate((usual, data, data)):
            document = filled(each, now=instant(-age))
            found = outcome(knowing, document)
            assert found == outcome(new(), document)
        return not isinstance(found, str)

    return Target(seeds, attempt, [usual.replace(b"$now", b"")])


def saml_bindings(_folder):
    """The bytes are tried as a query, as a form, and as a document that must come back whole."""
    limit = 4000

    def read(reader, carrier):
        try:
            message = reader(carrier, "SAMLRequest", limit)
        except Refusal:
            return None
        assert len(message.document) <= limit or reader is bindings.read_redirect
        assert len((message.relay_state or "").encode()) <= bindings.MAX_RELAY_STATE_BYTES
        return message.document

    def attempt(data):
        packed = base64.b64encode(zlib.compress(data, wbits=-15)).decode()
        unpacked = read(bindings.read_redirect, f"SAMLRequest={quote_plus(packed)}")
        assert not data or unpacked == (data if len(data) <= limit else None)
        plain = read(bindings.read_post, {"SAMLRequest": base64.b64encode(data).decode()})
        if data.startswith(b"<") and data.isascii() and plain:
            assert plain == data
        posted = read(bindings.read_post, dict(parse_qsl(text_of(data))))
        return bool(read(bindings.read_redirect, as_query(data)) or posted or plain)

    seeds = [SP().query(_request(), signer=signer).encode() for signer in (None, key("sp"))]
    return Target([*seeds, etree.tostring(_request())], attempt)


def saml_decryption(_folder):
    """The bytes are the encrypted element, or else the plaintext. A stranger learns no cause.

    An even length stands for a sender whose signature was verified.
    """
    ours = key("sp")
    keys = [KeyPair(ours.private, ours.certificate)]
    assertion = etree.tostring(one(etree.fromstring(_response(signed=())), "saml:Assertion"))

    def encrypted(plaintext, cipher):
        holder = etree.fromstring("<a><b/></a>")
        xml_security.encrypt(
            holder[0], "EncryptedAssertion", ours.certificate_pem, cipher, plain=plaintext
        )
        return etree.tostring(holder[0])

    def attempt(data):
        is_signed = len(data) % 2 == 0
        document = data if b"EncryptedData" in data else encrypted(data, GCM)
        try:
            container = xml.parse(document)
        except Refusal:
            return False
        try:
            found = decryption.decrypt(
                container, "saml:Assertion", keys, authenticated=is_signed, unsafe_allow_cbc=True
            )
        except Refusal as refusal:
            cause = refusal.cause
        else:
            assert find(found, "self::saml:Assertion/saml:Issuer")
            return True
        assert UPSTREAM_ID not in cause
        assert is_signed or "not supported" in cause or "this site's log has the cause" in cause
        return False

    seeds = [assertion, b'<?xml version="1.0"?>' + assertion]
    seeds += [encrypted(assertion, GCM), encrypted(assertion, CBC)]
    return Target(seeds, attempt, [b"<a/>", b"<a/> "])


def canonical_text(_folder):
    """What we write is what libxml2's exclusive canonicalisation makes of the same value."""

    def attempt(data):
        value, element = data.decode(errors="surrogateescape"), etree.Element("a")
        try:
            element.text = element.attrib["b"] = value
            expected = etree.tostring(element, method="c14n", exclusive=True)
        except ValueError:
            expected = None
        try:
            written = f"<a{canonical.optional('b', value)}>{canonical.text(value)}</a>".encode()
        except ValueError:
            written = None
        assert written == expected
        return written is not None

    return Target([b"plain", b"<a b='c'>\"&amp;]]>\r\n\t", "é日本\U0001f600\x85".encode()], attempt)


def mirror_entity_ids(_folder):
    """An IdP has one mirror, and a mirror has one spelling."""
    mirrors = Mirrors("https://ap.example/idp", None, Peers())

    def attempt(data):
        name = text_of(data)
        assert not name or mirrors.idp_behind(mirrors.entity_id_for(name)) == name
        idp = mirrors.idp_behind(name)
        assert idp is None or mirrors.entity_id_for(idp) == name
        return idp is not None

    names = (IdP().entity_id, "urn:mace:日本?>>>~")
    return Target([mirrors.entity_id_for(each).encode() for each in names], attempt)


def rekey_tickets(_folder):
    """The bytes are a ticket, or else its content. Only the very ticket that was sealed opens."""
    tickets = TicketKey(Secret(bytes(32)), "sp")
    with mock.patch("os.urandom", bytes):
        genuine = tickets.seal(b'{"eppn":"a@uni.example"}', 1, 0)
    other_key_id = f"{genuine[:4]}AAAA{genuine[8:]}"

    def attempt(data):
        is_content = data.startswith(b"{")
        try:
            ids, _ = tickets.open(tickets.seal(data, 1, len(data)) if is_content else text_of(data))
        except Refusal:
            return False
        assert ids == json.loads(data) if is_content else data == genuine.encode()
        return True

    return Target(
        [genuine.encode(), '{"eppn":"é@uni.example","mail":"\\u00e9"}'.encode()],
        attempt,
        [other_key_id.encode()],
    )


def oauth_answers(folder):
    """The bytes are one JSON object that has all a source's answers. It signs the `claims`."""
    issuer, signer = "https://source.example", RSAKey.import_key(key("source").pem)
    (folder / "secret").write_text("secret")
    settings = SourceSettings.model_construct(
        issuer=issuer, client_id="ap", client_secret_file=folder / "secret", scopes=["openid"]
    )
    names = ("authorization", "token", "userinfo", "revocation")
    genuine = {
        "openid-configuration": {"issuer": issuer, "jwks_uri": f"{issuer}/jwks"}
        | {f"{name}_endpoint": f"{issuer}/{name}" for name in names},
        "token": {"access_token": "a", "refresh_token": "r", "token_type": "Bearer"}
        | {"expires_in": 60, "expires_at": 4e9, "scope": "openid"},
        "claims": {"iss": issuer, "aud": ["ap"], "azp": "ap", "sub": "taro", "nonce": "n"}
        | {"iat": 1, "exp": 2**33, "nbf": 1, "auth_time": 1, "amr": "pwd", "acr": "0"},
        "jwks": {"keys": [signer.as_dict(private=False)]},
        "userinfo": {"sub": "taro"},
        "revocation": {"error": "unsupported_token_type"},
    }

    def attempt(data):
        try:
            answers = dict(json.loads(data))
            claims = json.dumps(answers["claims"])
            token = {"id_token": jws.serialize_compact({"alg": "RS256"}, claims, signer)}
            answers["token"] = token | answers["token"]
            bodies = {name: json.dumps(answer).encode() for name, answer in answers.items()}
        except (ValueError, TypeError, KeyError, RecursionError):
            bodies = {}

        def exchange(_method, url, *_):
            assert url.lower().startswith("https://")
            return 200, {}, bodies.get(url.rpartition("/")[2], data)

        client = OAuthClient(settings, 1, 60, mock.Mock(is_on=lambda: False))
        try:
            with mock.patch.object(transport, "exchange", exchange):
                assert client.authorization_url("https://ap.example", Attempt())
                tokens, subject = client.redeem({"code": "c"}, "", Attempt(nonce="n"))
                assert (answers["claims"]["iss"], answers["claims"]["nonce"]) == (issuer, "n")
                assert subject == str(answers["claims"]["sub"])
                assert tokens.access.isprintable()
                client.userinfo(client.refresh(tokens))
                client.revoke(tokens)
        except Refusal:
            return False
        return True

    return Target([json.dumps(genuine).encode()], attempt)


TARGETS = (
    *(http_requests, query_strings, saml_structure, saml_bindings, saml_decryption),
    *(request_templates, canonical_text, mirror_entity_ids, rekey_tickets, oauth_answers),
)
