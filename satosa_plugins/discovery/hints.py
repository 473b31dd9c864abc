"""The IdPs that a request's URL hints at."""

from urllib.parse import unquote

from satosa.context import Context

MAX_HINTS = 5


def hints_in(context: Context) -> list[str]:
    """AARC-G061's `aarc_idp_hint` is one entityID. G049's `idphint` has commas between several."""
    fields = context.qs_params or {}
    if hint := str(fields.get("aarc_idp_hint", "")):
        # An entityID may have a percent sign of its own, so it is tried as it is first.
        return [hint, unquote(hint)]
    if "idphint" not in fields:
        return []
    return [*map(unquote, filter(None, str(fields["idphint"]).split(",")[:MAX_HINTS]))]
