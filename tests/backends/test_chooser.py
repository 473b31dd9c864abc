from urllib.parse import quote, urlencode
from xml.sax.saxutils import escape

import pytest
from lxml import html

from tests.support.peers import SP, Asked, IdP, naming
from tests.support.processes import serve
from tests.support.publisher import Publisher

HOSTILE = "<script>alert(1)</script> & Co"


def named(host, **names):
    shown = "".join(
        f'<DisplayName xml:lang="{language}">{escape(name)}</DisplayName>'
        for language, name in names.items()
    )
    info = f'<UIInfo xmlns="urn:oasis:names:tc:SAML:metadata:ui">{shown}</UIInfo>'
    return IdP(f"https://{host}/idp", scopes=IdP.scopes + info)


KYOTO = named("kyoto.example", en="Kyoto Design College", ja="京都デザイン大学")
ZURICH = named("zh.example", de="Hochschule Zürich")
OTHERS = [named("ru.example", ru="Московский институт"), named("odd.example", en=HOSTILE)]


def listed(page, section="found"):
    return html.fromstring(page.body).xpath(f"//ul[@id='{section}']//bdi/text()")


def pick(browser, page, name):
    (link,) = html.fromstring(page.body).xpath("//ul[@id='found']//a[bdi=$name]/@href", name=name)
    return browser.get(link)


def at_the_chooser(ap, browser=None, **request):
    browser = browser or ap.browser()
    return browser, browser.follow(ap.send(browser, **request))


@pytest.mark.parametrize("source", ["files", "aggregate"])
def test_search_is_by_any_name_in_any_script(ap, source):
    many = [named(f"n{number}.example", en=f"Academy {number}") for number in range(30)]
    idps = [KYOTO, ZURICH, *OTHERS, *many]
    ap.trust(*(idps if source == "files" else ()), ap.sp)
    with Publisher().started() as publisher:
        if source == "aggregate":
            publisher.publish(*idps)
            publisher.be_trusted_by(ap)
        browser, page = at_the_chooser(ap)

    def search(query, language="en"):
        action, fields = page.form
        url = f"{action}?{urlencode(fields | {'q': query})}"
        return listed(browser.get(url, {"Accept-Language": language}))

    assert listed(page) == search("nowhere") == []
    assert search("ZURICH hoch") == search("zh.example") == ["Hochschule Zürich"]
    assert search("でざいん") == search("ﾃﾞｻﾞｲﾝ") == ["Kyoto Design College"]
    assert search("kyoto", "ja") == ["京都デザイン大学"]
    assert search("московский") == ["Московский институт"]
    assert search(HOSTILE) == [HOSTILE]
    assert (len(search("academy")), search("academy 2")[0]) == (20, "Academy 2")


def test_the_choice_logs_in_and_is_remembered(ap):
    ap.trust(KYOTO, ZURICH, ap.sp)
    browser = ap.browser()
    assert ap.receive(ap.send(browser, IsPassive="true")).status[1] == "NoPassive"
    _, page = at_the_chooser(ap, browser)
    assert "service.example" not in page.text + page.url
    asked = Asked.from_page(pick(browser, page, "Hochschule Zürich"))
    assert ap.receive(browser.post(asked.acs, ZURICH.response(asked))).status == ["Success"]
    assert listed(at_the_chooser(ap, browser)[1], "last") == ["Hochschule Zürich"]
    assert ap.send(browser, IsPassive="true").location.startswith(ZURICH.entity_id)


def test_it_offers_neither_hidden_idps_nor_those_outside_the_sps_list(ap):
    ap.trust(KYOTO, ZURICH, *OTHERS, ap.sp)
    category = {
        "http://macedir.org/entity-category": "http://refeds.org/category/hide-from-discovery"
    }
    tag = SP(entity_attributes=category).metadata().partition("<md:Extensions>")[2]
    tag = f"<md:Extensions>{tag.partition('<md:SPSSO')[0]}"
    hidden = KYOTO.metadata().replace("<md:IDPSSO", f"{tag}<md:IDPSSO")
    (ap.path / "metadata/peers/0.xml").write_text(hidden)
    assert len(listed(at_the_chooser(ap)[1])) == 3
    browser, page = at_the_chooser(ap, body=naming(KYOTO.entity_id, ZURICH.entity_id))
    assert listed(page) == ["Hochschule Zürich", "Kyoto Design College"]
    outside = browser.get(f"{page.url}&entityID={OTHERS[0].entity_id}")
    assert ap.receive(outside).status[1] == "NoSupportedIDP"


def test_idphint_chooses_within_trust_and_the_sps_list(ap):
    ap.trust(KYOTO, ZURICH, ap.sp)

    def hinted(*entity_ids, **request):
        hint = ",".join(quote(each, safe="") for each in entity_ids)
        query = f"{ap.sp.query(ap.sp.request(ap.sso, **request))}&idphint={quote(hint)}"
        return ap.browser().get(f"{ap.sso}?{query}").location

    assert hinted("https://unknown.example", ZURICH.entity_id).startswith(ZURICH.entity_id)
    assert "/choose" in hinted("https://unknown.example")
    assert hinted(ZURICH.entity_id, body=naming(KYOTO.entity_id)).startswith(KYOTO.entity_id)


def test_in_chromium(http_ap, chromium):
    ap = http_ap
    home = IdP(f"{ap.base}/home", scopes=KYOTO.scopes)
    ap.trust(home, ZURICH, ap.sp)
    with serve(ap.path, ap.port):
        page = chromium.new_page(locale="ja")
        page.goto(f"{ap.sso}?{ap.sp.query(ap.sp.request(ap.sso))}")
        page.fill("[name=q]", "京都")
        page.press("[name=q]", "Enter")
        page.wait_for_url("**q=*")
        assert page.locator("#found a").all_inner_texts() == ["京都デザイン大学"]
        page.click("#found a")
        page.wait_for_url("**/home/sso?SAMLRequest=*")
