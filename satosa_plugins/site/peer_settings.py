"""What the operator says of one peer in site.yaml, where its metadata is silent or wrong."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, model_validator

from satosa_plugins.plain_data import changed
from satosa_plugins.saml import names
from satosa_plugins.saml.algorithms import CIPHERS, CipherName
from satosa_plugins.saml.assertions import Attributes, Login, NameID, plain
from satosa_plugins.saml.attribute_names import friendly_name
from satosa_plugins.saml.authn_request import Demands
from satosa_plugins.saml.peers import Peer, Scope
from satosa_plugins.site.models import Domain, Settings, Text

# Where Entra and ADFS state a second factor, while their context class still says Password.
_METHODS_CLAIM = friendly_name("http://schemas.microsoft.com/claims/authnmethodsreferences")
_SCOPED_AFFILIATION = "eduPersonScopedAffiliation"
_FORMATS = {
    "persistent": names.PERSISTENT,
    "transient": names.TRANSIENT,
    "email": names.EMAIL,
    "emailAddress": names.EMAIL,
    "unspecified": names.UNSPECIFIED,
    "none": "",
}

AttributeName = Annotated[Text, AfterValidator(friendly_name)]


def _format(name: str) -> str:
    if name not in _FORMATS and ":" not in name:
        raise ValueError("expected persistent, transient, email, unspecified, none or a URI")
    return _FORMATS.get(name, name)


class Claim(Settings):
    """With `values`, only the listed values pass, each as the one that it is mapped to."""

    attribute: AttributeName
    values: dict[Text, Text] | None = None

    @model_validator(mode="before")
    @classmethod
    def _name_alone(cls, data: Any) -> Any:
        return {"attribute": data} if isinstance(data, str) else data

    def translated(self, sent: Sequence[str | NameID]) -> list[str | NameID]:
        if self.values is None:
            return list(sent)
        return [self.values[each] for each in map(plain, sent) if each in self.values]


class PeerSettings(Settings):
    # Empty for none: the IdP is then asked for no format.
    name_id_format: Annotated[Text, AfterValidator(_format)] | None = None
    cipher: CipherName | None = None
    scopes: list[Domain] = Field(default_factory=list)
    claims: dict[AttributeName, Claim] = Field(default_factory=dict)
    context_classes: dict[Text, Text] = Field(default_factory=dict)
    proxy_count: Literal["send", "omit"] | None = None
    sign_requests: bool = False
    unsafe_allow_sha1: bool = False
    unsafe_allow_cbc: bool = False

    def applied_to(self, peer: Peer) -> Peer:
        return replace(
            peer,
            scopes=(*map(Scope, self.scopes), *peer.scopes),
            cipher=next((each for each in CIPHERS if each.endswith(f"#{self.cipher}")), None),
            name_id_format=self.name_id_format,
            wants_requests_signed=peer.wants_requests_signed or self.sign_requests,
            has_only_given_scopes=not peer.scopes,
            unsafe_allow_sha1=self.unsafe_allow_sha1,
            unsafe_allow_cbc=self.unsafe_allow_cbc,
        )

    def in_its_words(self, demands: Demands, idp: Peer) -> Demands:
        """The demands for this IdP, with its own names for the context classes."""
        # ADFS and Entra refuse a request that has a Scoping.
        if self.proxy_count == "omit" or (idp.is_microsoft and not self.proxy_count):
            demands = changed(demands, proxy_count=None)
        if not self.context_classes:
            return demands
        mapping = self.context_classes.items()
        classes = [
            own
            for wanted in demands.context_classes
            for own in [theirs for theirs, ours in mapping if ours == wanted] or [wanted]
        ]
        return changed(demands, context_classes=classes)

    def in_our_words(self, login: Login, idp: Peer, demands: Demands) -> Login:
        """This IdP's login, with eduPerson's attributes and the context class that we know."""
        methods = map(plain, login.attributes.get(_METHODS_CLAIM, ()))
        classes = [self.context_classes[each] for each in methods if each in self.context_classes]
        classes.append(self.context_classes.get(login.context_class, login.context_class))
        context_class = next(filter(demands.met_by, classes), classes[0])
        attributes = self._with_claims(login.attributes, idp)
        return changed(login, attributes=attributes, context_class=context_class)

    def _with_claims(self, sent: Attributes, idp: Peer) -> Attributes:
        attributes = dict(sent)
        scope = next((each.value for each in idp.scopes if not each.is_regexp), "")
        for name, claim in self.claims.items():
            values = claim.translated(sent.get(name, ()))
            if claim.attribute == _SCOPED_AFFILIATION:
                values = [each if "@" in each else f"{each}@{scope}" for each in map(plain, values)]
            # A claim that is mapped to itself is filtered, not doubled.
            kept = () if claim.attribute == name else attributes.get(claim.attribute, ())
            if values or claim.attribute == name:
                attributes[claim.attribute] = [*kept, *values]
        return attributes
