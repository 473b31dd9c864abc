import base64
from dataclasses import replace
from unittest import mock
from urllib.parse import urlencode

import pytest
from lxml import etree

from satosa_plugins.saml import xml
from tests.support import logout, peers
from tests.support.logout import Sent, message
from tests.support.peers import REDIRECT, SP, Asked, IdP, name_id, naming
from tests.support.xml_security import find, key, one

SECOND = IdP(
    "https://idp.second.example/idp",
    [key("other-idp")],
    "<shibmd:Scope>second.example</shibmd:Scope>",
    logout=(REDIRECT,),
)
STAFF = {peers.AFFILIATION: ["staff@second.example", "student@uni.example"]}


def mirror_of(ap, entity_id):
    return (
        f"{ap.base}/idp/mirror/{base64.urlsafe_b64encode(entity_id.encode()).decode().rstrip('=')}"
    )


@pytest.fixture
def mirrored(ap):
    ap.trust(ap.idp, SECOND, SP(logout=(REDIRECT,)))
    ap.configure("plugins/proxy_idp.yaml", config={"mirrors": True})
    ap.configure("site.yaml", affiliation_scope="own")
    return ap


def ask(ap, idp, browser, parameters="", destination=None, **request):
    url = f"{mirror_of(ap, idp.entity_id)}/sso/redirect"
    return browser.get(
        f"{url}?{parameters}&{ap.sp.query(ap.sp.request(destination or url, **request))}"
    )


def through(ap, idp, browser=None, **response):
    browser = browser or ap.browser()
    asked = Asked.from_page(ask(ap, idp, browser))
    return ap.receive(browser.post(asked.acs, idp.response(asked, **response)))


def test_a_mirror_asserts_the_same_hashed_id_with_the_home_scope(mirrored):
    ap, mirror = mirrored, mirror_of(mirrored, SECOND.entity_id)
    answer = through(ap, SECOND, attributes=STAFF)
    common = ap.login({"body": naming(SECOND.entity_id)}, idp=SECOND, attributes=STAFF)
    assert find(answer.response, "//saml:Issuer/text()") == [mirror, mirror]
    assert answer.name_id.get("NameQualifier") == mirror
    assert answer.attributes[peers.PAIRWISE] == common.attributes[peers.PAIRWISE]
    assert answer.attributes[peers.PAIRWISE] == [f"{common.hashed_id}@ap.example"]
    assert answer.attributes[peers.AFFILIATION] == ["staff@second.example"]
    assert common.attributes[peers.AFFILIATION] == ["staff@ap.example"]


def test_the_idp_cannot_tell_a_mirror_from_the_common_entity(mirrored):
    def shape(page):
        request = Asked.from_page(page).request
        for changing in ("ID", "IssueInstant"):
            del request.attrib[changing]
        return peers.encoded(request)

    common = mirrored.send(body=naming(SECOND.entity_id))
    assert shape(ask(mirrored, SECOND, mirrored.browser())) == shape(common)


def test_no_worker_keeps_which_service_came_to_a_mirror(mirrored):
    ap = mirrored
    for send, parsed in ((lambda: ask(ap, SECOND, ap.browser()), 3), (ap.send, 1)):
        with mock.patch.object(xml, "parse", wraps=xml.parse) as parse:
            assert {send().status for _ in range(3)} == {303}
        assert sum(b"AuthnRequest" in call.args[0] for call in parse.call_args_list) == parsed


def test_a_mirror_leads_to_its_own_idp_only(mirrored):
    ap, browser = mirrored, mirrored.browser()
    hinted = ask(ap, SECOND, browser, urlencode({"idphint": ap.idp.entity_id}))
    assert hinted.location.startswith(SECOND.entity_id)
    listed = ap.receive(ask(ap, SECOND, browser, body=naming(ap.idp.entity_id)))
    assert listed.status[1] == "NoSupportedIDP"
    asked = Asked.from_page(hinted)
    assert browser.post(asked.acs, ap.idp.response(asked)).status == 400
    choice = urlencode({"flow": asked.relay_state, "entityID": ap.idp.entity_id})
    assert ap.receive(browser.get(f"{ap.base}/sp/discovery?{choice}")).assertion is None
    assert "Destination" in ask(ap, SECOND, browser, destination=ap.sso).text
    assert ap.sql("SELECT * FROM reversals") == []


def test_a_routing_micro_service_cannot_put_another_idp_behind_a_mirror(mirrored):
    ap = mirrored
    (ap.path / "routing.py").write_text(
        "from satosa.micro_services.base import RequestMicroService\n"
        "class Fixed(RequestMicroService):\n"
        "    def process(self, context, data):\n"
        f"        context.decorate(context.KEY_TARGET_ENTITYID, {ap.idp.entity_id!r})\n"
        "        return self.next(context, data)\n"
    )
    services = [{"module": "routing.Fixed", "name": "fixed"}, "plugins/hashed_id.yaml"]
    ap.configure("proxy_conf.yaml", MICRO_SERVICES=services, CUSTOM_PLUGIN_MODULE_PATHS=["."])
    browser = ap.browser()
    asked = Asked.from_page(ask(ap, SECOND, browser))
    answer = ap.receive(browser.post(asked.acs, ap.idp.response(asked)))
    assert "only the users of its own IdP" in answer.message


def test_there_is_no_mirror_unless_they_are_on_and_its_name_is_right(mirrored):
    ap = mirrored
    assert ap.browser().get(f"{ap.base}/idp/mirror/a/sso/redirect").status in (400, 404)
    assert ap.browser().get(f"{ap.base}/idp/mirror/a/start").status in (400, 404)
    stranger = IdP("https://stranger.example/idp")
    assert ap.receive(ask(ap, stranger, ap.browser())).status[1] == "NoSupportedIDP"
    ap.configure("plugins/proxy_idp.yaml", config={"mirrors": False})
    assert ask(ap, SECOND, ap.browser()).status == 404


def test_a_login_through_a_mirror_is_ended_there(mirrored):
    ap, browser, mirror = mirrored, mirrored.browser(), mirror_of(mirrored, SECOND.entity_id)
    login = through(ap, SECOND, browser)

    def log_out(url):
        request = message("LogoutRequest", ap.sp.entity_id, name_id(login.hashed_id))
        page = logout.send(browser, f"{url}/slo", REDIRECT, request, key("sp"))
        return Sent.by(page, ap.signing_certificate)

    assert log_out(f"{ap.base}/idp").status == ["Success", "PartialLogout"]
    sent = log_out(mirror)
    codes = logout.status("Success")
    answer = message("LogoutResponse", SECOND.entity_id, codes, InResponseTo=sent.root.get("ID"))
    page = logout.send(browser, f"{ap.base}/sp/slo", REDIRECT, answer, key("other-idp"))
    assert one(Sent.by(page, ap.signing_certificate).root, "saml:Issuer").text == mirror


@pytest.mark.parametrize("parameter", ["idphint", "aarc_idp_hint"])
def test_a_hint_may_name_an_idp_or_its_mirror(mirrored, parameter):
    ap = mirrored
    for hint in (SECOND.entity_id, mirror_of(ap, SECOND.entity_id)):
        url = f"{ap.sso}?{urlencode({parameter: hint})}"
        page = ap.browser().get(f"{url}&{ap.sp.query(ap.sp.request(url))}")
        assert page.location.startswith(SECOND.entity_id)


def follow(ap, browser=None, at=None, **fields):
    query = urlencode({"providerId": ap.sp.entity_id} | fields)
    return (browser or ap.browser()).get(f"{at or ap.base + '/idp'}/start?{query}")


def by_link(ap, idp=None, **fields):
    browser = ap.browser()
    page = follow(ap, browser, **fields)
    assert "service.example" not in page.location + str(
        peers.encoded(Asked.from_page(page).request)
    )
    asked = Asked.from_page(page)
    return browser.post(asked.acs, (idp or ap.idp).response(asked))


@pytest.mark.parametrize("target", [None, "/a?b=<c>", "https://SP.service.example:8443/é"])
def test_a_link_starts_a_login_that_answers_no_request(ap, target):
    for _ in range(2):
        answer = ap.receive(by_link(ap, **({"target": target} if target else {})))
        assert (answer.hashed_id, answer.relay_state) == (ap.login().hashed_id, target)
        assert not find(answer.response, "//@InResponseTo")
    assert by_link(ap, shire=f"{ap.sp.acs}2").form[0] == f"{ap.sp.acs}2"


def test_a_link_names_the_idp_and_so_the_entity_that_answers(mirrored):
    ap, mirror = mirrored, mirror_of(mirrored, SECOND.entity_id)
    assert "/choose" in follow(ap).location
    for fields, issuer in (
        ({"entityID": SECOND.entity_id}, f"{ap.base}/idp"),
        ({"entityID": mirror}, mirror),
        ({"at": mirror}, mirror),
    ):
        assert one(ap.receive(by_link(ap, SECOND, **fields)).response, "saml:Issuer").text == issuer
    assert follow(ap, at=mirror, entityID=ap.idp.entity_id).status == 403


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"providerId": ""}, "no providerId"),
        ({"providerId": "https://evil.example/sp"}, "not in trusted metadata"),
        ({"entityID": "https://evil.example/idp"}, "not in trusted metadata"),
        ({"shire": "https://evil.example/acs"}, "return address"),
        ({"time": "1000"}, "too old"),
        ({"target": "/" + "x" * 1024}, "over 1024"),
        *(
            ({"target": target}, "target")
            for target in (
                "https://evil.example/",
                "//evil.example/",
                "/\\evil.example/",
                "/\t/evil.example/",
                " //evil.example/",
                "javascript:alert(1)",
                "https://sp.service.example@evil.example/",
                "https://evil.example\\@sp.service.example/",
            )
        ),
    ],
)
def test_a_bad_link_leads_nowhere(ap, fields, cause):
    page = follow(ap, **fields)
    assert (page.status >= 400, page.location, cause in page.words) == (True, None, True)
    assert "<form" not in page.text


def test_links_are_refused_where_requests_must_be_signed_or_they_are_off(ap):
    ap.trust(ap.idp, SP(flags='AuthnRequestsSigned="true"'))
    assert "signed request" in follow(ap).words
    ap.trust(ap.idp, SP())
    ap.configure("plugins/proxy_idp.yaml", config={"require_signed_requests": True})
    assert "signed request" in follow(ap).words
    ap.configure(
        "plugins/proxy_idp.yaml", config={"require_signed_requests": False, "start_links": False}
    )
    assert follow(ap).status == 404


def test_at_its_mirror_a_renamed_idp_may_be_named_as_before(mirrored):
    ap, old = mirrored, IdP("https://old.second.example/idp")
    ap.configure("pseudonyms.yaml", idps={SECOND.entity_id: {"formerly": old.entity_id}})
    listed = ask(ap, old, ap.browser(), body=naming(old.entity_id))
    linked = follow(ap, at=mirror_of(ap, old.entity_id), entityID=old.entity_id)
    assert all(page.location.startswith(SECOND.entity_id) for page in (listed, linked))


def test_a_mirror_follows_its_idp_through_a_rename(mirrored):
    ap, mirror = mirrored, mirror_of(mirrored, SECOND.entity_id)
    renamed = replace(SECOND, entity_id="https://login.second.example/idp")
    before = through(ap, SECOND).hashed_id
    ap.configure("pseudonyms.yaml", idps={renamed.entity_id: {"formerly": SECOND.entity_id}})
    for idp, trusted in ((SECOND, [SECOND]), (renamed, [SECOND, renamed]), (renamed, [renamed])):
        ap.trust(*trusted, ap.sp)
        browser = ap.browser()
        page = ask(ap, SECOND, browser)
        assert page.location.startswith(idp.entity_id)
        asked = Asked.from_page(page)
        assert ap.receive(browser.post(asked.acs, idp.response(asked))).hashed_id == before
        assert find(etree.fromstring(ap.metadata("--mirrors")), "//@entityID") == [mirror]
