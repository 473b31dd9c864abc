"""The service side's part in a login: it knows where someone logs in, and never who.

- What it asks does not vary by service, bar the demands that only an IdP can meet: a fresh login,
  a passive one, and a context other than a password. All else is checked once the answer is here.
- The answer must be for the very value that this browser's login blinded, and the service must
  still have the audience that was blinded. Either slip would give the person a second hashedID.
- The OPRF's output leaves only under this site's own MAC. The person side could recompute it.
"""

import hmac
from dataclasses import replace

from satosa_plugins.crypto import oprf
from satosa_plugins.crypto.fields import from_base64url, to_base64url
from satosa_plugins.errors import BadMessage, Denied, StaleMessage, TurnedAway
from satosa_plugins.plain_data import PlainData, changed
from satosa_plugins.pseudonyms.access import require_idp_allowed, require_mfa_if_needed
from satosa_plugins.pseudonyms.converter import Converter, Release
from satosa_plugins.pseudonyms.release import wanted_ids
from satosa_plugins.pseudonyms.tickets import as_upstream_id
from satosa_plugins.pseudonyms.upstream import UpstreamLogin
from satosa_plugins.saml import names
from satosa_plugins.saml.assertions import Login
from satosa_plugins.saml.authn_request import AuthnRequest, Demands
from satosa_plugins.saml.contexts import context_meets, is_met_by_a_password
from satosa_plugins.saml.peers import Peer, Scope
from satosa_plugins.site.site import Site
from satosa_plugins.two_operators.messages import Answer, Question


class Blinding(PlainData, frozen=True):
    """What the login's sealed cookie keeps until the answer comes. The values are base64url."""

    audience: str
    blind: str
    blinded: str


class ServiceHalf:
    def __init__(self, converter: Converter, site: Site) -> None:
        self._converter, self._site = converter, site

    def question(
        self, sp: str, demands: Demands, mirrored: str | None, hint: str | None
    ) -> tuple[Question, Blinding]:
        audience = self._converter.settings.audience_of(sp)
        blind, blinded = oprf.blind(audience.encode())
        passed_on = Demands(demands.force_authn, demands.is_passive)
        if not is_met_by_a_password(demands):
            classes = sorted(demands.context_classes)
            passed_on = changed(passed_on, context_classes=classes, comparison=demands.comparison)
        kept = Blinding(audience, to_base64url(blind), to_base64url(blinded))
        return Question(blinded, passed_on, mirrored or hint, is_hint=not mirrored), kept

    def meets(self, demands: Demands, context_class: str) -> bool:
        """The IdP has judged a demand that was passed on, bar an exact one."""
        if is_met_by_a_password(demands):
            return context_meets(demands, context_class)
        return demands.met_by(context_class)

    def release(
        self, login: Login, kept: Blinding, sp: Peer, request: AuthnRequest, named: list[str]
    ) -> Release:
        """`login` is the person side's verified word. `named` are the IdPs that the SP allows."""
        policy, answer = self._converter.settings, Answer.read(login.attributes)
        if not hmac.compare_digest(answer.blinded, from_base64url(kept.blinded)):
            raise BadMessage("the answer is for another blinded value than this login's")
        if kept.audience != policy.audience_of(sp.entity_id):
            raise StaleMessage("the service's sector has changed during this login")
        idp = self.home_idp(answer.home_idp)
        require_idp_allowed(idp, sp.entity_id, policy)
        if named and answer.home_idp not in policy.under_all_names(named):
            raise TurnedAway("this login was meant for another organisation", peer=sp.entity_id)
        require_mfa_if_needed(login.context_class, sp.entity_id, policy)
        wanted = wanted_ids(sp, request.name_id_format)
        if wanted.persistent_name_id and not answer.is_lasting:
            cause = "the IdP sent only a transient NameID, and this service needs a lasting one"
            raise Denied(cause, "InvalidNameIDPolicy", peer=answer.home_idp)
        output = oprf.finalize(kept.audience.encode(), from_base64url(kept.blind), answer.evaluated)
        upstream = as_upstream_id(output, answer.ticket, is_lasting=answer.is_lasting)
        said = {
            name: values for name, values in login.attributes.items() if names.OWN_URN not in name
        }
        return self._converter.release(
            UpstreamLogin(idp, None, said),
            [upstream],
            sp,
            wanted,
            mirrored=bool(request.mirrored),
        )

    def home_idp(self, entity_id: str) -> Peer:
        """One that this site has no metadata for had its scopes checked by the person side."""
        if known := self._site.peers.find("IdP", entity_id):
            return known if known.scopes else replace(known, scopes=_ANY_SCOPE)
        idp, admission = Peer(entity_id, "IdP", scopes=_ANY_SCOPE), self._site.settings.admission
        objection, excluded = admission.objection_to(idp), admission.idps.exclude
        if excluded.categories or excluded.registration_authorities:
            objection = (
                objection or "your organisation is not in the metadata that this site judges by"
            )
        return replace(idp, turned_away=objection) if objection else idp


_ANY_SCOPE = (Scope(r"[a-z0-9.-]+", is_regexp=True),)
