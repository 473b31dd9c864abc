"""Token matching. The host is the service's provider, and the visitor's provider is their own.

The host proves its token first, by two calls, so a visitor is never sent to a provider that is
down or that would refuse. The visitor's proof then travels through their browser, where it
could be held back, so the host asks their provider whether it still stands.
"""

import json
import time
from dataclasses import asdict, dataclass
from typing import Annotated, Any

from pydantic import Field

from satosa_plugins.communities.exchange import MESSAGE_LIFETIME, Declined, Exchange
from satosa_plugins.communities.gates import Gate
from satosa_plugins.communities.issuer import Issuer
from satosa_plugins.communities.tokens import Charter, Grant, Match, Proof, Role
from satosa_plugins.communities.transfers import Held
from satosa_plugins.communities.wallet import Holding, Wallet
from satosa_plugins.crypto.secret import Box, Secret
from satosa_plugins.errors import Denied, Refusal, StaleMessage, UnknownPeer
from satosa_plugins.plain_data import as_dict
from satosa_plugins.saml.authn_request import Demands
from satosa_plugins.saml.metadata_reader import is_web_url
from satosa_plugins.storage.one_time import OneTimeValues
from satosa_plugins.web.messages import Bytes32, Message, Nothing
from satosa_plugins.web.urls import origin_of

MATCH_LIFETIME = 900

_Sealed = Annotated[str, Field(pattern=r"^[A-Za-z0-9_-]+$", max_length=4000)]
_URI = Annotated[str, Field(pattern=r"^[!-~]+$", max_length=256)]


class Nonce(Message):
    """`hello`, and its answer."""

    nonce: _Sealed = Field(max_length=100)


class Offer(Message):
    charter: Charter
    host_nonce: Bytes32
    visitor_nonce: _Sealed = Field(max_length=100)
    proof: Proof
    return_url: str = Field(max_length=1024)
    force_authn: bool
    context_classes: list[_URI] = Field(max_length=10)
    comparison: str = Field(pattern="^(exact|minimum|maximum|better)$")


class Ticket(Message):
    ticket: _Sealed


class Visitor(Message):
    """`id` is a hashedID that their provider has made for this community alone."""

    id: str = Field(pattern="^[a-z2-7]{52,127}$")
    authn_instant: int = Field(ge=0, lt=2**40)
    context_class: _URI

    def facts(self) -> list[str]:
        return [self.id, str(self.authn_instant), self.context_class]


class Shown(Message):
    host_nonce: Bytes32
    visitor: Visitor
    proof: Proof


class Recheck(Held):
    """`recheck`: whether the token behind a proof is still held."""

    visitor_nonce: _Sealed = Field(max_length=100)


@dataclass(frozen=True)
class Accepted:
    """An offer whose proof has been checked."""

    match: Match
    issuer: str
    return_url: str
    demands: Demands
    begun: int


class Matching:
    def __init__(
        self,
        exchange: Exchange,
        wallet: Wallet,
        issuer: Issuer,
        secret: Secret,
        used: OneTimeValues,
    ) -> None:
        self._exchange, self._wallet, self._issuer = exchange, wallet, issuer
        self._box, self._used = Box(secret, "community match"), used
        exchange.handle("hello", Nonce, self._greet)
        exchange.handle("offer", Offer, self._accept)
        exchange.handle("recheck", Recheck, self._recheck)

    def begin(
        self, gate: Gate, provider: str, nonce: str, return_url: str, demands: Demands
    ) -> tuple[Match, str]:
        """At the host. Returns where to send the browser."""
        exchange, deadline = self._exchange, self._exchange.deadline()
        location = exchange.provider(provider).endpoints[0].location
        holding, grant = self.hosts_token(gate, deadline)
        theirs = exchange.call(provider, "hello", Nonce(nonce=nonce), Nonce, deadline).nonce
        match = Match(gate.community, exchange.entity_id, provider, nonce, theirs)
        offer = {
            "charter": holding.charter,
            "host_nonce": nonce,
            "visitor_nonce": theirs,
            "proof": Proof.make(match, "host", [return_url], grant, holding.key(), exchange.key),
            "return_url": return_url,
            "force_authn": demands.force_authn,
            "context_classes": demands.context_classes,
            "comparison": demands.comparison,
        }
        ticket = exchange.call(provider, "offer", Offer.read(offer), Ticket, deadline).ticket
        return match, f"{location}/match?ticket={ticket}"

    def require_unused(self, nonce: str) -> None:
        self._used.require_unused("", nonce)

    def finish(self, gate: Gate, match: Match, shown: Shown) -> Visitor:
        """At the host, with the match that this browser began."""
        if gate.community != match.community:
            raise Denied("the service has been bound to another community meanwhile")
        deadline = self._exchange.deadline()
        charter = self.hosts_token(gate, deadline)[0].charter
        self._verify(shown.proof, match, match.visitor, shown.visitor.facts(), charter)
        self._require_still_held(match, shown.proof.holder, deadline)
        self._used.consume("", match.host_nonce, 2 * MATCH_LIFETIME)
        return shown.visitor

    def accepted(self, ticket: str) -> Accepted:
        """At the visitor's provider."""
        match, issuer, return_url, demands, begun = self.unseal(ticket, "ticket")
        accepted = Accepted(Match(**match), issuer, return_url, Demands(**demands), begun)
        self.require_unused(accepted.match.visitor_nonce)
        return accepted

    def prove(self, accepted: Accepted, account: str, visitor: Visitor) -> Shown:
        match, key = accepted.match, self._exchange.key
        self._exchange.require_trusted(match.host)
        holding, grant = self.current_token(account, match.community, None)
        self._used.consume("", match.visitor_nonce, MATCH_LIFETIME)
        self._used.consume(match.host, f"{match.visitor_nonce} {grant.holder}", 2 * MATCH_LIFETIME)
        proof = Proof.make(match, "visitor", visitor.facts(), grant, holding.key(), key)
        return Shown(host_nonce=match.host_nonce, visitor=visitor, proof=proof)

    def seal(self, content: Any, context: str, lifetime: int = MATCH_LIFETIME) -> str:
        return self._box.seal(json.dumps([int(time.time()) + lifetime, content]).encode(), context)

    def unseal(self, sealed: str, context: str) -> Any:
        try:
            expires, content = json.loads(self._box.open(sealed, context))
        except ValueError:
            expires, content = 0, None
        if expires <= time.time():
            raise StaleMessage("this match has expired, or was not begun here")
        return content

    def _greet(self, sender: str, hello: Nonce) -> Nonce:
        return Nonce(nonce=self.seal(0, f"nonce {hello.nonce} {sender}", MESSAGE_LIFETIME))

    def _accept(self, sender: str, offer: Offer) -> Ticket:
        exchange, charter, url = self._exchange, offer.charter, offer.return_url
        self.unseal(offer.visitor_nonce, f"nonce {offer.host_nonce} {sender}")
        location = exchange.provider(sender).endpoints[0].location
        if not is_web_url(url) or not url.startswith(f"{origin_of(location)}/"):
            raise Denied("the return address is not the host's")
        match = Match(
            charter.value, sender, exchange.entity_id, offer.host_nonce, offer.visitor_nonce
        )
        self._verify(offer.proof, match, sender, [url], charter)
        if not offer.proof.grant.may_bind:
            raise Denied("the community has not allowed this token to bind services")
        demands = Demands(offer.force_authn, False, offer.context_classes, offer.comparison)
        content = [asdict(match), charter.provider, url, as_dict(demands), int(time.time())]
        return Ticket.read({"ticket": self.seal(content, "ticket")})

    def _verify(
        self, proof: Proof, match: Match, sender: str, facts: list[str], charter: Charter
    ) -> None:
        exchange = self._exchange
        exchange.require_trusted(charter.provider)
        keys = exchange.provider(sender).protocol_keys
        role: Role = "host" if sender == match.host else "visitor"
        proof.verify(match, role, facts, charter, keys, exchange.clock_skew)
        self._issuer.require_current(charter, proof.holder)

    def current_token(
        self, account: str | None, community: str, deadline: float | None
    ) -> tuple[Holding, Grant]:
        holding, grant = self._wallet.usable(account, community, deadline)
        self._issuer.require_current(holding.charter, grant.holder)
        return holding, grant

    def hosts_token(self, gate: Gate, deadline: float | None) -> tuple[Holding, Grant]:
        try:
            holding, grant = self.current_token(gate.binder, gate.community, deadline)
        except (Denied, UnknownPeer):
            raise Denied("the service's own token is not valid, so no one can enter") from None
        if not grant.may_bind:
            raise Denied("the community has not allowed this token to bind services")
        return holding, grant

    def _require_still_held(self, match: Match, holder: str, deadline: float) -> None:
        asked = Recheck(community=match.community, holder=holder, visitor_nonce=match.visitor_nonce)
        try:
            self._exchange.call(match.visitor, "recheck", asked, Nothing, deadline)
        except Declined:
            raise
        except Refusal as refusal:
            # It is down, or too old to know this kind. The grant's expiry is the bound then.
            refusal.log()

    def _recheck(self, sender: str, asked: Recheck) -> Nothing:
        """Only for a proof lately made for the sender, so that no one can watch a member."""
        try:
            self._used.require_unused(sender, f"{asked.visitor_nonce} {asked.holder}")
        except StaleMessage:
            charter = self._wallet.require_held(asked)
            self._issuer.require_current(charter, asked.holder)
            return Nothing()
        raise Denied("this match has expired, or was not begun here")
