import pytest
from hypothesis import given
from hypothesis import strategies as st

from satosa_plugins.crypto.fields import framed
from satosa_plugins.crypto.secret import Box, Secret

SECRET = Secret(bytes(range(32)))


def test_field_boundaries_cannot_shift():
    assert (
        len({framed("a", "b", "c"), framed("ab", "c"), framed("a", "bc"), framed("a", "bc", "")})
        == 4
    )


def test_a_box_opens_only_its_own_purpose_and_context():
    token = Box(SECRET, "cookie").seal(b"state", "name")
    assert Box(SECRET, "cookie").open(token, "name") == b"state"
    for purpose, context in (("other", "name"), ("cookie", "other")):
        with pytest.raises(ValueError, match="changed or sealed under another key"):
            Box(SECRET, purpose).open(token, context)


@given(st.text())
def test_any_other_text_is_a_value_error(text):
    with pytest.raises(ValueError, match=r"."):
        Box(SECRET, "cookie").open(text, "name")


def test_a_secret_hides_in_its_repr():
    assert repr(SECRET) == "Secret()"
