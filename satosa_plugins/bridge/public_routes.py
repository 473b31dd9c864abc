"""What a site serves outside its plugins' names: metadata, the front page, help and the logo.

These routes take only GET and HEAD, set no cookie, and give way to any plugin's route. The one
exception is an entityID that is also a page of one of our plugins, such as BASE/hidden: a browser
gets the page, and a client that does not ask for HTML gets the metadata.
"""

import re
from collections.abc import Callable, Iterator
from functools import cached_property, lru_cache, partial
from typing import Any
from urllib.parse import quote

from satosa.context import Context
from satosa.response import Response
from werkzeug.http import parse_accept_header, parse_etags

from satosa_plugins.bridge.http import PAGES, headers_of, language_of, refusal_page, respond
from satosa_plugins.bridge.plugin import Plugin
from satosa_plugins.errors import ConfigError, NotFound, Refusal, as_refusal
from satosa_plugins.pseudonyms.mirrors import Mirrors
from satosa_plugins.publishing.own_metadata import (
    AGGREGATE_PATH,
    HELP_PATH,
    LOGO_PATH,
    MIRRORS_PATH,
    MirrorSource,
    ServedMetadata,
)
from satosa_plugins.saml.metadata_writer import OwnRole
from satosa_plugins.site.signed_copies import Document
from satosa_plugins.site.site import Site
from satosa_plugins.web.appearance import appearing_as
from satosa_plugins.web.login_help import reported_error
from satosa_plugins.web.reply import NO_REFERRER, Reply

# Plain SATOSA answers the base URL itself, before any plugin.
ABOUT_PATH = "about"
_RENEWAL_INTERVAL = 5
_INERT = ("Content-Security-Policy", "default-src 'none'; style-src 'unsafe-inline'; sandbox")


class PublicRoutes:
    def __init__(self, satosa: Any, site: Site, base_url: str) -> None:
        self._satosa, self._site, self._base_url = satosa, site, base_url
        self._appearance = site.appearance
        self._pages = {"": self._front, ABOUT_PATH: self._front, HELP_PATH: self._help}
        self._pages[LOGO_PATH] = self._logo
        self._is_in_use = False
        site.chores.add(self._renew, _RENEWAL_INTERVAL)

    @classmethod
    def attach(cls, satosa: Any, site: Site, base_url: str) -> None:
        """SATOSA has no route of last resort, and none at all for a backend outside its name."""
        if hasattr(satosa, "run") and not hasattr(satosa, "public_routes"):
            satosa.public_routes = routes = cls(satosa, site, base_url)
            satosa.run = partial(routes._before, satosa.run)

    def prepare(self) -> None:
        """Signs the largest document before the workers are forked, so that they share it."""
        if mirrors := self._metadata.copies.get(MIRRORS_PATH):
            mirrors.renew()

    def answer(self, path: str, context: Context) -> Response | None:
        """None if the request is for a plugin, or for nothing."""
        if context.request_method not in ("GET", "HEAD"):
            return None
        try:
            response = self._answer(path, context)
        except Exception as error:
            response = refusal_page(self._site, as_refusal(error), language_of(context))
        if response and context.request_method == "HEAD":
            response.message = b""
        return response

    def _before(self, run: Callable[[Context], Response], context: Context) -> Response:
        with appearing_as(self._appearance):
            return self.answer(context.path, context) or run(context)

    def _answer(self, path: str, context: Context) -> Response | None:
        headers, owner = headers_of(context), self._owner_of(path)
        wants_page = bool(context.qs_params) or "text/html" in headers.get("HTTP_ACCEPT", "")
        if owner and (wants_page or not isinstance(owner, Plugin) or not self._is_entity(path)):
            return None
        has_page, has_metadata = path in self._pages, self._metadata.has(path)
        if not (has_page or has_metadata):
            return None
        self._site.start_background()
        if has_metadata and not (has_page and wants_page):
            return _document_response(self._metadata.at(path), headers)
        return respond(self._pages[path](context))

    def _is_entity(self, path: str) -> bool:
        try:
            return self._metadata.is_entity(path)
        except (ConfigError, Refusal):
            # Metadata that cannot be made must not take a plugin's route with it.
            return False

    def _modules(self) -> Iterator[dict[str, Any]]:
        router = self._satosa.module_router
        for kind in (router.frontends, router.micro_services, router.backends):
            yield from kind.values()

    @cached_property
    def _owner_of(self) -> Callable[[str], object]:
        return lru_cache(maxsize=256)(self._find_owner)

    def _find_owner(self, path: str) -> object:
        """The plugin that SATOSA would route to."""
        backends = self._satosa.module_router.backends
        for module in self._modules() if path else ():
            name = module["instance"].name
            is_asked = backends.get(name) is not module or name == path.partition("/")[0]
            if is_asked and any(re.search(each, path) for each, _ in module["endpoints"] or ()):
                return module["instance"]
        return None

    @cached_property
    def _plugins(self) -> list[Any]:
        return [
            each["instance"] for each in self._modules() if isinstance(each["instance"], Plugin)
        ]

    @cached_property
    def _metadata(self) -> ServedMetadata:
        """Made at first use, since the router exists only after the plugins."""
        sources = []
        for each in self._plugins:
            if hasattr(each, "mirror_roles") and each.settings.mirrors:
                mirrors = Mirrors(each.url, each.policy, each.site.peers)
                roles = partial(each.mirror_roles, each.settings, each.site, mirrors)
                sources.append(MirrorSource(mirrors, roles))
        metadata = ServedMetadata(self._site, self._base_url, self._roles, sources)
        self._is_in_use = True
        return metadata

    def _roles(self) -> list[OwnRole]:
        return [
            role
            for each in self._plugins
            for role in each.own_roles(each.settings, each.site, self._base_url, each.name)
        ]

    def _renew(self) -> None:
        if self._is_in_use:
            self._metadata.renew()

    def _front(self, context: Context) -> Reply:
        metadata = self._metadata

        def link(path: str | None) -> str | None:
            is_served = path in metadata.copies and not self._owner_of(path or "")
            return f"{self._base_url}/{quote(path)}" if path and is_served else None

        return PAGES.render(
            "front.html",
            language_of(context),
            settings=self._site.settings.presentation(""),
            entities={each: link(metadata.path_of(each)) for each in metadata.entity_ids},
            aggregate=link(AGGREGATE_PATH),
            mirrors=link(MIRRORS_PATH),
            fingerprints=self._site.signing_fingerprints(),
        )

    def _help(self, context: Context) -> Reply:
        contact = self._site.settings.contacts.support.email
        error = reported_error(context.qs_params or {})
        return PAGES.render("login_help.html", language_of(context), error=error, contact=contact)

    def _logo(self, context: Context) -> Reply:
        logo = self._appearance.logo
        if logo is None:
            raise NotFound("this site has no logo")
        return Reply(logo.content, 200, logo.media_type, [_INERT])


def _document_response(document: Document, asked: dict[str, str]) -> Response:
    takes_gzip = parse_accept_header(asked.get("HTTP_ACCEPT_ENCODING", "")[:256])["gzip"]
    compressed = document.compressed if takes_gzip else None
    etag, body = document.etag + ("-gzip" if compressed else ""), compressed or document.body
    headers = [
        ("Content-Type", "application/samlmetadata+xml"),
        ("ETag", f'"{etag}"'),
        ("Cache-Control", "no-cache"),
        ("Vary", "Accept, Accept-Encoding"),
        ("X-Content-Type-Options", "nosniff"),
        NO_REFERRER,
    ]
    if parse_etags(asked.get("HTTP_IF_NONE_MATCH")).contains_weak(etag):
        return Response(b"", "304 Not Modified", headers)
    if compressed:
        headers.append(("Content-Encoding", "gzip"))
    return Response(body, "200 OK", [*headers, ("Content-Length", str(len(body)))])
