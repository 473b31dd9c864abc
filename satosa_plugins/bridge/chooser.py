"""The page where a person picks their IdP, for a site without a discovery service."""

from collections.abc import Callable, Sequence
from itertools import islice

from satosa.context import Context

from satosa_plugins.bridge.http import PAGES, language_of, parameters
from satosa_plugins.crypto.secret import Secret
from satosa_plugins.errors import Unavailable
from satosa_plugins.saml import idp_search, names
from satosa_plugins.saml.peers import Peer, Peers
from satosa_plugins.web.cookies import Header, SealedCookies
from satosa_plugins.web.reply import Reply

SHOWN = 20
REMEMBERED_DAYS = 180


class Chooser:
    def __init__(self, peers: Peers, secret: Secret, url: str) -> None:
        self._peers, self._url = peers, url
        self._cookie = SealedCookies(secret, "last-idp", url, REMEMBERED_DAYS * 86400)

    def find(self, entity_id: str) -> Peer | None:
        """An IdP that can be used now. One that is merely offered must not fail the login."""
        try:
            idp = self._peers.find("IdP", entity_id)
        except Unavailable as refusal:
            refusal.log()
            return None
        return idp if idp and not idp.expired else None

    def remember(self, idp: Peer) -> Header:
        return self._cookie.write("", idp.entity_id)

    def last_choice(self, context: Context, allowed: Callable[[Peer], bool]) -> Peer | None:
        entity_id = self._cookie.read(context.cookie, "")
        idp = self.find(entity_id) if entity_id else None
        return idp if idp and allowed(idp) else None

    def page(
        self, context: Context, flow_id: str, among: Sequence[Peer], allowed: Callable[[Peer], bool]
    ) -> Reply:
        """`among` is empty unless the choice is limited to a few."""
        query = str(parameters(context).get("q", ""))[: idp_search.MAX_QUERY_LENGTH]
        texts = {idp.entity_id: idp.search_text for idp in among} or self._peers.search_texts()
        # The first twenty of a whole federation would help no one.
        keys = idp_search.matching(texts, query) if query.strip() or len(texts) <= SHOWN else None
        usable = (
            idp
            for idp in map(self.find, keys or ())
            if idp and allowed(idp)
            if among or names.HIDE_FROM_DISCOVERY not in idp.categories
        )
        found = list(islice(usable, SHOWN + 1))
        return PAGES.render(
            "chooser.html",
            language_of(context),
            url=self._url,
            flow=flow_id,
            query=query,
            last=self.last_choice(context, allowed),
            found=None if keys is None else found[:SHOWN],
            has_more=len(found) > SHOWN,
        )
