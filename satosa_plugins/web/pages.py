"""Server-rendered pages in English and Japanese, which load nothing from anywhere."""

import base64
import hashlib
import secrets
from collections.abc import Mapping, Sequence
from functools import cache, lru_cache, partial
from importlib.resources import files
from pathlib import Path
from typing import Any

from babel.messages.pofile import read_po
from jinja2 import (
    ChoiceLoader,
    DictLoader,
    Environment,
    FileSystemLoader,
    PrefixLoader,
    StrictUndefined,
)
from markupsafe import Markup, escape
from werkzeug.datastructures import LanguageAccept
from werkzeug.http import parse_accept_header

from satosa_plugins.errors import Refusal, logger
from satosa_plugins.web.appearance import CURRENT, Appearance, Overrides, appearing_as
from satosa_plugins.web.reply import Reply
from satosa_plugins.web.wording import Wording

LANGUAGES = ("en", "ja")
# An override reaches the template that it replaces as shipped/NAME.
SHIPPED = "shipped"

STYLE = (files(__package__) / "templates" / "style.css").read_text(encoding="utf-8")
_SUBMIT_SCRIPT = "document.forms[0].submit()"


def _csp_hash(source: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"


@lru_cache(maxsize=16)
def _style_and_policy(own_style: str, has_images: bool) -> tuple[Markup, str]:
    style = STYLE + own_style
    sources = f"style-src {_csp_hash(style)}" + ("; img-src data:" if has_images else "")
    policy = f"default-src 'none'; {sources}; base-uri 'none'; frame-ancestors 'none'"
    return Markup(style), policy  # noqa: S704


def preferred_language(accept_language: str | None) -> str:
    return _preferred_language((accept_language or "")[:256])


@lru_cache(maxsize=256)
def _preferred_language(accept_language: str) -> str:
    accepted = parse_accept_header(accept_language, LanguageAccept)
    primary = (name.lower().partition("-")[0] for name, quality in accepted if quality > 0)
    return next((name for name in primary if name in LANGUAGES), LANGUAGES[0])


def in_language(texts: Mapping[str, str], language: str) -> str:
    """From an operator's texts by language tag."""
    known = {tag.lower().partition("-")[0]: text for tag, text in texts.items()}
    return known.get(language) or known.get("en") or next(iter(known.values()))


class Pages:
    """Renders the templates of some packages, which may extend `page.html` and bring a `ja.po`."""

    def __init__(self, *packages: str) -> None:
        self._packages = (*packages, __package__)

    def render(self, template: str, language: str, status: int = 200, /, **values: Any) -> Reply:
        policy = "; form-action 'self'"
        return self._reply(template, language, status, policy, values)

    def leading_away(
        self, template: str, language: str, status: int = 200, /, script: str = "", **values: Any
    ) -> Reply:
        """A page whose forms end at another site. It may run one inline script of ours.

        It has no form-action: browsers apply that to the redirects that follow a form.
        """
        policy = f"; script-src {_csp_hash(script)}" if script else ""
        values["script"] = Markup(script)  # noqa: S704
        return self._reply(template, language, status, policy, values)

    def application(
        self, template: str, language: str, form_origins: Sequence[str], /, **values: Any
    ) -> Reply:
        """A page with scripts of our own, whose forms may also go to `form_origins`."""
        forms = " ".join(["form-action 'self'", *form_origins])
        policy = f"; script-src 'self'; connect-src 'self'; {forms}"
        return self._reply(template, language, 200, policy, values)

    def translate(self, english: str, language: str) -> str:
        return _translated(self._packages, language, english)

    def auto_post(self, url: str, fields: Mapping[str, str], language: str) -> Reply:
        """Every login ends with this page, so it is rendered once and then only filled in."""
        branding = CURRENT.get()
        if branding and branding.templates:
            # An override may do anything with the values.
            return self._post_page(url, fields, language)
        (page, *following), headers = _blank_post_page(self, tuple(fields), language, branding)
        for value, text in zip((url, *fields.values()), following, strict=True):
            page += (escape(value) if _needs_escaping(value) else value).encode(
                errors="replace"
            ) + text
        return Reply(page, extra_headers=[*headers])

    def _post_page(self, url: str, fields: Mapping[str, str], language: str) -> Reply:
        return self.leading_away(
            "post.html", language, script=_SUBMIT_SCRIPT, url=url, fields=fields
        )

    def refusal(self, refusal: Refusal, language: str, contact: str | None = None) -> Reply:
        """Logs the refusal, so that the reference on the page can always be found."""
        refusal.log()
        kinds = [kind.__name__ for kind in type(refusal).__mro__]
        values = {"refusal": refusal, "kinds": kinds, "contact": contact}
        return self.render("refusal.html", language, refusal.http_status, **values)

    def _reply(
        self, template: str, language: str, status: int, policy: str, values: Mapping[str, Any]
    ) -> Reply:
        """`policy` is what the page adds to the common one."""
        branding = CURRENT.get()
        own_style, overrides = (branding.style, branding.templates) if branding else ("", ())
        has_images = bool(own_style or overrides or (branding and branding.logo))
        style, common = _style_and_policy(own_style, has_images)
        values = {**values, "branding": branding, "style": style}

        def rendered(overrides: Overrides) -> str:
            environment = environment_for(self._packages, language, overrides)
            return environment.get_template(template).render(values)

        try:
            html = rendered(overrides)
        except Exception as error:
            if not overrides:
                raise
            # A slip in an override must not stop logins. The error's text may quote the page.
            kind = type(error).__name__
            logger.error("%s is shown without overrides, as one raised %s", template, kind)
            html = rendered(())
        headers = [("Content-Security-Policy", common + policy), ("Content-Language", language)]
        return Reply(html.encode(errors="replace"), status, extra_headers=headers)


def _needs_escaping(value: str) -> bool:
    """Far quicker than to escape a message of several KB, in which there is nothing to escape."""
    return "&" in value or "<" in value or ">" in value or '"' in value or "'" in value


@lru_cache(maxsize=64)
def _blank_post_page(
    pages: Pages, names: tuple[str, ...], language: str, branding: Appearance | None
) -> tuple[list[bytes], list[tuple[str, str]]]:
    """The text around the address and the fields' values, and the headers."""
    gap = secrets.token_hex()
    with appearing_as(branding):
        reply = pages._post_page(gap, dict.fromkeys(names, gap), language)
    return reply.body.split(gap.encode()), reply.extra_headers


def _templates_of(package: str) -> Path:
    """Found without an import, since the error page has the words of every subject."""
    return Path(__file__).parents[2].joinpath(*package.split("."), "templates")


def translations(package: str, language: str) -> dict[str, str]:
    return _read_catalogue(_templates_of(package) / f"{language}.po")


def _read_catalogue(catalogue: Path) -> dict[str, str]:
    if not catalogue.is_file():
        return {}
    with catalogue.open("rb") as source:
        return {str(each.id): str(each.string) for each in read_po(source) if each.id}


@cache
def causes_in(language: str) -> dict[str, str]:
    """Any page may show any subject's refusal, so these are the words of all."""
    here = Path(__file__).parent
    files = (
        *sorted(here.parent.glob(f"*/templates/{language}.po")),
        here / f"causes/{language}.po",
    )
    return {english: text for file in files for english, text in _read_catalogue(file).items()}


@cache
def _wording(language: str) -> Wording:
    return Wording(causes_in(language))


def _translated(packages: tuple[str, ...], language: str, english: str) -> str:
    return _catalogue(packages, language).get(english) or _wording(language).of(english)


@cache
def _catalogue(packages: tuple[str, ...], language: str) -> dict[str, str]:
    catalogues = (translations(package, language) for package in reversed(packages))
    return {english: text for each in catalogues for english, text in each.items()}


@cache
def environment_for(packages: tuple[str, ...], language: str, overrides: Overrides) -> Environment:
    shipped = FileSystemLoader([_templates_of(package) for package in packages])
    environment = Environment(
        loader=ChoiceLoader(
            [DictLoader(dict(overrides)), shipped, PrefixLoader({SHIPPED: shipped})]
        ),
        autoescape=True,
        undefined=StrictUndefined,
        auto_reload=False,
        trim_blocks=True,
        lstrip_blocks=True,
    )

    def translate(english: str, **values: object) -> str:
        text = _translated(packages, language, english)
        return text.format(**values) if values else text

    environment.globals.update(local=partial(in_language, language=language))
    environment.globals.update(_=translate, language=language)
    return environment
