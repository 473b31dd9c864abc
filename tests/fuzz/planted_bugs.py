"""A bug for each target that it must notice: what is replaced, and by what, given the original.

None raises an exception of its own, so it takes the target's oracle to see it.
"""

from dataclasses import replace
from unittest.mock import Mock

from markupsafe import Markup


def _changed(change):
    return lambda real: lambda *arguments, **options: change(real(*arguments, **options))


def _always(value):
    return lambda _: lambda *_arguments, **_options: value


_UNSCRUBBED = "backflow.scrub.Scrubber._scrubbed", lambda _: lambda _self, record, *_: record.parts
_MISDIRECTED = "saml.bindings.with_query", _changed(lambda url: f"https://x.example/{url}")

PLANTED_BUGS = {
    "http_requests": (
        "server.requests.RequestReader.on_body",
        lambda real: lambda self, part: real(self, part[:1]),
    ),
    "query_strings": ("queries.unescaped", _changed(str.lower)),
    "saml_structure": ("saml.structure._survey", _changed(lambda found: ([], *found[1:]))),
    "request_templates": ("saml.service_requests._are_the_values_of", _always(True)),
    "saml_bindings": ("saml.bindings._inflated", _changed(lambda found: found and found[1:])),
    "saml_decryption": (
        "saml.decryption.decrypt",
        lambda real: lambda *given, **_: real(*given, authenticated=True),
    ),
    "canonical_text": ("saml.canonical.attribute", _changed(lambda v: v.replace("&#x9;", "\t"))),
    "mirror_entity_ids": ("pseudonyms.mirrors.newest_name", _changed(str.upper)),
    "rekey_tickets": ("rekey.ticket.TicketKey.open", _always(({}, 1))),
    "oauth_answers": ("delegation.oauth.OAuthClient._verified_subject", _always("someone else")),
    "metadata": ("saml.metadata_reader.is_web_url", _always(True)),
    "strict_yaml": ("site.files.load_yaml", _changed(lambda found: found | {"base": None})),
    "incident_id_lists": (
        "incidents.id_lists._distinct",
        _changed(lambda ids: [f" {each}" for each in ids]),
    ),
    "rekey_sheets": ("rekey.sheets.Row", lambda real: lambda _line, *rest: real(1, *rest)),
    "identifier_links": ("pseudonyms.changeover.Changeover.link", _always([])),
    "journal_files": (
        "storage.journal.Journal._replay",
        lambda _: lambda self, entry: self._handlers["step"][1](None, {"number": 0}),
    ),
    **dict.fromkeys(("log_lines", "log_wrappers", "log_events", "log_tables"), _UNSCRUBBED),
    "log_format_strings": _UNSCRUBBED,
    "log_encodings": ("backflow.lines.marked_encoding", _always(None)),
    "log_times": ("backflow.times.coarsened", lambda _: lambda stamp, _step: stamp),
    "idp_logs": ("backflow.check.Report.verdict", lambda _: "clean"),
    "start_links": ("saml.start_link._stays_at", _always(True)),
    "help_page": (
        "bridge.public_routes.reported_error",
        _changed(lambda found: replace(found, context=Markup(found.context))),
    ),
    "logout_messages": _MISDIRECTED,
    "oidc_authorization": _MISDIRECTED,
    "oidc_tokens": ("oidc.provider.SharedProvider._authenticated", _always("wiki")),
    "rekey_queries": (
        "pseudonyms.converter.Converter.targeted",
        lambda _: lambda _self, ids, _sp: ids[0].name_id.value,
    ),
    "two_operator_questions": (
        "saml.bindings.with_query",
        _changed(lambda url: f"https://x/{url}"),
    ),
    "two_operator_answers": ("two_operators.service.hmac", lambda _: Mock()),
    "hand_overs": (
        "incidents.taking_over.Progress",
        lambda real: lambda **fields: real(**fields | {"state": "approved"}),
    ),
}
