"""The setting that takes each kind of value out of each kind of log."""

from satosa_plugins.backflow.records import Format, Kind

LABELS: dict[Kind, str] = {
    "name_id": "NameIDs and other IDs that are not hashedIDs",
    "sealed_id": "Sealed IDs",
    "message_id": "Message IDs",
    "session_index": "Session indexes",
    "address": "Addresses",
    "user_agent": "User agents",
    "exact_time": "Exact times",
}

_TRANSACTION = 'shibboleth2.xml: tranLogFormat="%u"'
_ACCESS: dict[Kind, str] = {
    "name_id": "shibboleth2.xml: REMOTE_USER must be the AP's hashedID or pairwise-id",
    "address": "Apache LogFormat: drop %h and %a; nginx log_format: drop $remote_addr and"
    " $http_x_forwarded_for",
    "user_agent": "Apache LogFormat: drop %{User-Agent}i; nginx log_format: drop $http_user_agent",
    "exact_time": "Apache LogFormat: %{%Y-%m-%d}t for %t; nginx: map $time_iso8601 to its date",
}
_IN_URLS = "Apache LogFormat: %m %U for %r, and no Referer; nginx log_format: $uri for $request"
_IN_APPLICATION = "The application: do not log it"
_BY_KIND: dict[Kind, str] = {
    "sealed_id": "shibboleth2.xml: overwrite it with a Transform resolver",
    "session_index": "Apache: ShibRequestSetting exportStdVars false",
    "message_id": "Apache: ShibRequestSetting exportStdVars false",
    "exact_time": "The application: log the day alone",
}


def remedy(kind: Kind, log: Format) -> str:
    if log in ("Shibboleth transaction log", "shibd log") and kind == "exact_time":
        remedy = "shibd.logger: %d{%Y-%m-%d} in each ConversionPattern"
        return remedy if log == "shibd log" else f"{remedy}; {_TRANSACTION}"
    if log == "Shibboleth transaction log":
        return (
            f"{_TRANSACTION}, with the AP's hashedID as REMOTE_USER"
            if kind == "name_id"
            else _TRANSACTION
        )
    if log == "shibd log":
        return "shibd.logger: log4j.rootCategory=WARN"
    if log == "access log":
        return _ACCESS.get(kind, _IN_URLS)
    if log == "error log":
        return 'Apache: ErrorLogFormat "[%-m:%l] %M"; nginx: error_log at the level crit'
    return _BY_KIND.get(kind, _IN_APPLICATION)
