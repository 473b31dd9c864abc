import re

import pytest

from satosa_plugins.web.pages import preferred_language, translations
from tests.support.processes import REPOSITORY

FOLDERS = sorted((REPOSITORY / "satosa_plugins").glob("*/templates"))


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.parent.name)
def test_every_text_has_a_japanese_translation_with_the_same_fields(folder):
    sources = "".join(file.read_text(encoding="utf-8") for file in folder.glob("*.html"))
    japanese = translations("satosa_plugins.web", "ja")
    japanese |= translations(f"satosa_plugins.{folder.parent.name}", "ja")
    for english in re.findall(r'_\("([^"]+)"', sources):
        assert set(re.findall("{.*?}", japanese[english])) == set(re.findall("{.*?}", english))


@pytest.mark.parametrize(
    ("header", "language"),
    [("ja-JP,en;q=0.5", "ja"), ("de, en;q=0.2, ja;q=0.7", "ja"), ("ja;q=0", "en"), (None, "en")],
)
def test_the_language_follows_the_browser(header, language):
    assert preferred_language(header) == language


def test_pages_carry_the_privacy_headers(ap):
    refusal = ap.browser().get(ap.sso, {"Accept-Language": "ja"})
    assert "参照番号" in refusal.text
    assert "support@ap.example" in refusal.text
    for page in (refusal, ap.answer()):
        assert page.header("Content-Security-Policy").startswith("default-src 'none'")
        assert page.header("Referrer-Policy") == "no-referrer"
        assert page.header("Cache-Control") == "no-store"
