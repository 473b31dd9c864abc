"""Finding an IdP by a part of any of its names, in any script."""

import unicodedata
from collections.abc import Mapping

MAX_QUERY_LENGTH = 100

# Letters that Unicode does not decompose, and katakana, which people type as hiragana.
_ALIKE = str.maketrans("øłđıœæ", "oldioa") | {code: code - 0x60 for code in range(0x30A1, 0x30F7)}


def folded(text: str) -> str:
    """Words without case, accents or width, with a space around each."""
    letters = unicodedata.normalize("NFKD", text).casefold().translate(_ALIKE)
    kept = (each for each in letters if not unicodedata.combining(each))
    spaced = "".join(" " if unicodedata.category(each)[0] in "PZC" else each for each in kept)
    return f" {' '.join(spaced.split())} "


def matching(texts: Mapping[str, str], query: str) -> list[str]:
    """The keys whose folded text has every word: whole words first, then their beginnings."""
    words = folded(query[:MAX_QUERY_LENGTH]).split()
    found = texts.items()
    for word in words:
        found = {key: text for key, text in found if word in text}.items()

    def rank(item: tuple[str, str]) -> tuple[int, str]:
        text = item[1]
        return -sum((f" {word} " in text) + (f" {word}" in text) for word in words), text

    return [key for key, _ in sorted(found, key=rank)]
