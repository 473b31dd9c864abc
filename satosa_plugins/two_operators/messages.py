"""All that passes between the two sides in a login, beyond plain SAML. No I/O.

The request is an AuthnRequest with the blinded value in an extension. The answer is a response
whose assertion has our values as attributes. Both are read only once `saml.verification` has
passed them. docs/formats.md fixes the names.
"""

import re

from satosa_plugins.crypto import oprf
from satosa_plugins.crypto.fields import from_base64url, to_base64url
from satosa_plugins.crypto.key_pairs import KeyPair
from satosa_plugins.errors import BadMessage
from satosa_plugins.plain_data import PlainData
from satosa_plugins.pseudonyms.shapes import TICKET_PATTERN
from satosa_plugins.saml import canonical, xml
from satosa_plugins.saml.assertions import Attributes, plain
from satosa_plugins.saml.authn_request import Demands, write_authn_request
from satosa_plugins.saml.names import NAMESPACES, OWN_URN
from satosa_plugins.saml.peers import Peer
from satosa_plugins.saml.signatures import signature_of
from satosa_plugins.saml.xml import Element

BLINDED, EVALUATED, TICKET, HOME_IDP, LASTING = (
    OWN_URN + name for name in ("blinded", "evaluated", "ticket", "home-idp", "lasting")
)

_Pattern = re.Pattern[str]
_ANY, _FLAG, _TICKET = map(re.compile, (".{1,1024}", "[01]", TICKET_PATTERN))
_AP = f'xmlns:ap="{NAMESPACES["ap"]}"'
_AFTER_ISSUER, _END = "</saml:Issuer>", "</samlp:AuthnRequest>"


class Question(PlainData, frozen=True):
    """`idp` is a mirror's, or with `is_hint` one that the person need not use."""

    blinded: bytes
    demands: Demands
    idp: str | None = None
    is_hint: bool = False

    def signed(self, request_id: str, issuer: str, acs: str, key: KeyPair, partner: Peer) -> bytes:
        """The request, written as text: see `saml.canonical`."""
        location = partner.endpoints[0].location
        plain_request = write_authn_request(request_id, issuer, location, acs, self.demands, None)
        head, rest = plain_request.decode().removesuffix(_END).split(_AFTER_ISSUER)
        extensions = f"<ap:Blinded {_AP}>{to_base64url(self.blinded)}</ap:Blinded>"
        if self.idp and self.is_hint:
            extensions += f"<ap:Hint {_AP}>{canonical.text(self.idp)}</ap:Hint>"
        elif self.idp:
            rest += (
                "<samlp:Scoping><samlp:IDPList>"
                f'<samlp:IDPEntry ProviderID="{canonical.attribute(self.idp)}"></samlp:IDPEntry>'
                "</samlp:IDPList></samlp:Scoping>"
            )
        head += _AFTER_ISSUER
        rest = f"<samlp:Extensions>{extensions}</samlp:Extensions>{rest}{_END}"
        signature = signature_of((head + rest).encode(), request_id, key, partner)
        return (head + signature + rest).encode()

    @classmethod
    def read(cls, verified: Element, demands: Demands) -> "Question":
        found = xml.texts(verified, "samlp:Extensions/ap:Blinded")
        if len(found) != 1:
            raise BadMessage("the request must hold exactly one blinded value")
        idps = xml.values(verified, "samlp:Scoping/samlp:IDPList/samlp:IDPEntry/@ProviderID")
        hints = xml.texts(verified, "samlp:Extensions/ap:Hint")
        return cls(_element(found[0], "blinded"), demands, next(iter(idps + hints), None), not idps)


class Answer(PlainData, frozen=True):
    """Without `is_lasting`, the IdP sent only a transient ID, so `evaluated` is new each time."""

    blinded: bytes
    evaluated: bytes
    ticket: str
    home_idp: str
    is_lasting: bool

    def as_attributes(self) -> dict[str, list[str]]:
        return {
            BLINDED: [to_base64url(self.blinded)],
            EVALUATED: [to_base64url(self.evaluated)],
            TICKET: [self.ticket],
            HOME_IDP: [self.home_idp],
            LASTING: [str(int(self.is_lasting))],
        }

    @classmethod
    def read(cls, verified: Attributes) -> "Answer":
        def only(name: str, pattern: _Pattern = _ANY) -> str:
            values = [*map(plain, verified.get(name, ()))]
            if len(values) != 1 or not pattern.fullmatch(values[0]):
                raise BadMessage(f"the answer must hold exactly one well-formed {name}")
            return values[0]

        return cls(
            _element(only(BLINDED), "blinded"),
            _element(only(EVALUATED), "evaluated"),
            only(TICKET, _TICKET),
            only(HOME_IDP),
            only(LASTING, _FLAG) == "1",
        )


def _element(text: str, what: str) -> bytes:
    try:
        data = from_base64url(text)
    except ValueError:
        raise BadMessage(f"the {what} value is not base64url") from None
    try:
        return oprf.checked(data)
    except ValueError as error:
        raise BadMessage(f"the {what} value {error}") from None
