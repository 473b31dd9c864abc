"""Lines of each format. Each of a service's has the kinds that are in it."""

ID = "b" * 52
SEALED = "A" + "x-_9" * 101 + "y"
AGENT = "Mozilla/5.0 (X11) Chrome/120.0.0.0"
SHIPPED = f'2026-05-01 {ID} "GET /図書/本" 200'
TRANSACTION = "2026-05-01|Shibboleth-TRANSACTION.Login|"

LINES = {
    SHIPPED: "",
    '2026-05-01 - "GET /img/logo@2x.png/jquery@3.7.1/1593279280" 200': "",
    "2026-05-01 INFO Shibboleth.Extractor: skipping urn:oid:2.5.4.42": "",
    "[authz_core:error] AH01631: user taro: denied, referer: https://a.example/?q=1": "name_id",
    "2026-05-01 DEBUG XML: <s:NameID>Zm9v=</s:NameID> message ID (id-Ab3)": "name_id message_id",
    'sp.example 192.0.2.1, 10.0.0.1 - A B [01/May/2026:00:00:00 +0000] "GET /" 200 1': (
        "address name_id"
    ),
    '{"a": "ip:2001:db8::5", "displayName": "x", "b": "Fri, 01 May 2026 09:10:11 GMT"}': (
        "address name_id exact_time"
    ),
    '{"seen": 1777626611000000}': "exact_time",
    '{"seen": "20260501T091011Z"}': "exact_time",
    '{"seen": "2026/5/1 9:10"}': "exact_time",
    TRANSACTION + f"https://ap.example/idp!https://sp.example!{ID}": "",
    TRANSACTION + "someone@uni.example": "name_id",
    TRANSACTION + f"{ID}|_s|idp|_id|ac|2026-05-01T09:10:11|a(1)|_t|b||ok|||{AGENT}|192.0.2.1": (
        "name_id message_id exact_time user_agent address"
    ),
    TRANSACTION + f"{ID}|_s|ap|_id|ac|2026-05-01T09:00:00|a(1)|{ID}|b||ok||||": "",
    f'192.0.2.1 - - [01/May/2026:09:10:11 +0900] "GET / HTTP/1.1" 200 5 "-" "{AGENT}"': (
        "address exact_time user_agent"
    ),
    f'sp.example:443 2001:db8::1 - {ID} [01/May/2026:00:00:00 +0000] "GET /\\"" 200 -': "address",
    '- - - [01/May/2026:00:00:00 +0000] "GET /" 200 5 "-" "-" "198.51.100.7"': "address",
    f'2026-05-01 - "GET /?m=a%40uni.example&id={SEALED}&SAMLart=AAQ" 200': (
        "name_id sealed_id message_id"
    ),
    "2026-05-01 WARN Shibboleth.Filter: no student@uni.example from http://192.0.2.9/": "",
    f"2026-05-01 INFO Shibboleth.SessionCache [1]: removed session (_{'a' * 32})": "",
    '2026-05-01 DEBUG OpenSAML.Decoder [1] [default]: <x SessionIndex="abc">': "session_index",
    "[Fri May 01 09:10:11.123456 2026] [:error] [client 2001:db8::7:5] no": "exact_time address",
    "2026/05/01 09:10:11 [error] 7#7: *1 open() failed, client: 192.0.2.1": "exact_time address",
    f'{{"ts": 1777626611123, "user": {{"id": "x"}}, "r": {{"ip": "::1"}}, "n": [["{SEALED}"]]}}': (
        "exact_time name_id address sealed_id"
    ),
    f'{{"time": "2026-05-01", "user": "{ID}", "date": "2026-05-01 09:10"}}': "exact_time",
}

_TRACK = "May  1 04:10:11 SimpleSAMLphp INFO [t1]"
IDP_LINES = [
    f"{_TRACK} User 'taro' successfully authenticated from 192.0.2.1",
    f"{_TRACK} Sending SAML 2.0 Response to 'https://sp.example'",
    f'{_TRACK} <saml:NameID ID="_0123456789">0123456789</saml:NameID>',
    "20260501T091011Z|b|_id|https://sp.example|p|idp|bb|_id2|taro|ac|mail|name|_id3|",
]
