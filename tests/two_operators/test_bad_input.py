"""Whatever is done to the messages in the browser, there is no second hashedID."""

import random
import time
from types import SimpleNamespace

import pytest

from satosa_plugins.crypto import oprf
from satosa_plugins.crypto.fields import to_base64url
from satosa_plugins.pseudonyms.sides import PING
from satosa_plugins.saml.peers import Endpoint, Peer
from satosa_plugins.two_operators import watch
from tests.support.incidents import OTHER_IDP
from tests.support.peers import SP, Asked, Edited, IdP, name_id
from tests.support.processes import free_port, on_loopback
from tests.support.sites import Published
from tests.support.two_operators import OTHER_SP, blinded_in, message_in, value_in
from tests.support.xml_security import key

NO_ELEMENTS = [
    (to_base64url(bytes(32)), "is the identity element"),
    (to_base64url(b"\xff" * 32), "is not an element of ristretto255"),
    (to_base64url(b"\x02" * 31), "is not an element of ristretto255"),
    ("not/base64url", "is not base64url"),
]


def blinding(text):
    return lambda request: setattr(blinded_in(request), "text", text)


def another_element():
    return to_base64url(oprf.blind(b"something else")[1])


def rows(site):
    return len(site.sql("SELECT * FROM reversals"))


def refused(page, cause):
    assert 400 <= page.status < 500, page.text
    assert cause in page.words
    return True


def test_an_edited_or_unsigned_question_is_refused(split):
    browser = split.browser()
    question = split.ask(browser).form
    edited = split.edited_question(question, blinding(another_element()), sign=False)
    assert refused(browser.post(*edited), "signature")
    unsigned = split.edited_question(
        question, lambda request: request.remove(request[1]), sign=False
    )
    assert refused(browser.post(*unsigned), "is not signed")


@pytest.mark.parametrize(("value", "cause"), NO_ELEMENTS)
def test_what_is_no_element_is_refused_at_both_sides(split, value, cause):
    browser = split.browser()
    question = split.ask(browser).form
    page = browser.post(*split.edited_question(question, blinding(value)))
    assert refused(page, f"the blinded value {cause}")

    answer = split.answer(browser, question).form
    edited = split.edited_answer(answer, lambda a: setattr(value_in(a, "evaluated"), "text", value))
    assert refused(browser.post(*edited), f"the evaluated value {cause}")
    assert rows(split.service) == 0


def test_a_question_needs_exactly_one_blinded_value(split):
    browser = split.browser()
    question = split.ask(browser).form

    def doubled(request):
        blinded = blinded_in(request)
        blinded.addnext(blinded.__copy__())

    for edit in (doubled, lambda request: request.remove(blinded_in(request).getparent())):
        page = browser.post(*split.edited_question(question, edit))
        assert refused(page, "exactly one blinded value")


def test_an_answer_for_another_blinded_value_is_refused_even_under_both_signatures(split):
    browser = split.browser()
    swapped = split.edited_question(split.ask(browser).form, blinding(another_element()))
    assert refused(browser.post(*split.answer(browser, swapped).form), "another blinded value")
    assert rows(split.service) == 0


@pytest.mark.parametrize("name", ["blinded", "evaluated", "ticket", "home-idp", "lasting"])
def test_an_answer_that_lacks_a_value_is_refused(split, name):
    browser = split.browser()
    answer = split.answer(browser, split.ask(browser).form).form
    edited = split.edited_answer(answer, lambda a: setattr(value_in(a, name), "text", ""))
    assert refused(browser.post(*edited), f"one well-formed urn:x-satosa-ap:{name}")


def test_neither_message_counts_twice(split):
    browser = split.browser()
    question = split.ask(browser).form
    cookies = dict(browser.cookies["services.example"])
    answer = split.answer(browser, question).form
    assert split.service.receive(browser.post(*answer)).hashed_id
    assert refused(browser.post(*question), "blinded request has been used already")
    browser.cookies["services.example"] = cookies
    assert refused(browser.post(*answer), "has been used already")


def test_one_question_in_two_tabs_is_answered_once(split):
    browser = split.browser()
    question = split.ask(browser).form
    tabs = [Asked.from_page(browser.post(*question)) for _ in range(2)]
    first, second = (browser.post(each.acs, split.idp.response(each)) for each in tabs)
    assert b"EncryptedAssertion" in bytes(message_in(first.form)[-1].tag, "ascii")
    assert "used already" in second.words


def test_an_answer_for_another_browser_or_another_login_is_refused(split):
    mine, theirs = split.browser(), split.browser()
    here, elsewhere = split.ask(mine).form, split.ask(mine, OTHER_SP).form
    answer = split.answer(mine, here).form
    split.ask(theirs)
    assert refused(theirs.post(*answer), "this browser has no login in progress")
    moved = answer[1] | {"RelayState": elsewhere[1]["RelayState"]}
    assert refused(mine.post(answer[0], moved), "answers another request")
    assert rows(split.service) == 0


def test_a_sector_that_changes_during_a_login_gives_no_stray_hashed_id(split):
    browser = split.browser()
    answer = split.answer(browser, split.ask(browser).form).form
    split.service.configure("pseudonyms.yaml", sectors={"new": [split.sp.entity_id]})
    assert refused(browser.post(*answer), "sector has changed during this login")


def test_no_mixing_of_messages_gives_a_second_hashed_id(split):
    sps, chance = [split.sp, OTHER_SP], random.Random(6)
    expected = {sp.acs: split.login(sp=sp).hashed_id for sp in sps}
    browser, succeeded = split.browser(), 0
    for _ in range(25):
        questions = [split.ask(browser, sp).form for sp in sps]
        states = [fields["RelayState"] for _, fields in questions]
        url, fields = chance.choice(questions)
        url, fields = split.answer(
            browser, (url, fields | {"RelayState": chance.choice(states)})
        ).form
        page = browser.post(url, fields | {"RelayState": chance.choice(states)})
        if page.status == 200:
            sp = next(each for each in sps if each.acs == page.form[0])
            assert split.service.receive(page, sp).hashed_id == expected[sp.acs]
            succeeded += 1
    assert 0 < succeeded < 25
    assert rows(split.service) == 2


def test_a_partner_that_is_not_in_metadata_is_refused(split):
    browser = split.browser()
    question = split.ask(browser).form
    answer = split.answer(browser, split.ask(browser).form).form
    split.person.trust(split.idp)
    assert refused(browser.post(*question), "have no such service side")
    split.service.trust(split.sp)
    assert refused(browser.post(*answer), "have no such person side")
    assert refused(split.ask(browser), "have no person side")


def test_an_ordinary_peer_is_no_partner(split):
    split.person.trust(split.idp, SP(encryption_keys=[key("sp")]))
    url = f"{split.person.base}/person/sso/post"
    browser = split.browser()

    def as_the_sp(request):
        request[0].text = SP().entity_id

    form = split.edited_question(split.ask(browser).form, as_the_sp)
    assert refused(browser.post(url, form[1]), "have no such service side")
    split.service.trust(split.sp, IdP(), OTHER_IDP)
    assert refused(split.ask(browser), "have no person side")


def test_with_two_person_sides_in_its_files_the_service_side_guesses_neither(split):
    real = Published(split.person)
    split.service.trust(split.sp, real, Edited(real, "person.example", "rogue.example"))
    assert refused(split.ask(split.browser()), "several person sides")
    named = {"partners": [f"{split.person.base}/person-side"]}
    split.service.configure("pseudonyms.yaml", two_operators=named)
    assert split.login().hashed_id


def test_an_idp_cannot_supply_our_own_values(split):
    forged = {"urn:x-satosa-ap:evaluated": [another_element()], "urn:x-satosa-ap:lasting": ["1"]}
    assert split.login(attributes=forged).hashed_id == split.login().hashed_id


@pytest.mark.parametrize("down", ["person", "service"])
def test_a_partner_that_is_down_gets_a_clear_page_and_no_row(split, down, monkeypatch):
    monkeypatch.setattr(watch, "FRESH_SECONDS", 0)
    partner, asking = getattr(split, down), split.service if down == "person" else split.person
    port, statuses = free_port(), ["502 Bad Gateway"]
    pinged = Edited(Published(partner), r'https://[^"]*/ping', f"http://127.0.0.1:{port}/ping")
    asking.trust(split.idp if down == "service" else split.sp, pinged)
    asking.configure("pseudonyms.yaml", two_operators={"watch_partner": True})

    def front(_environ, start):
        start(statuses[-1], [])
        return []

    def is_told():
        page = split.attempt(subject=name_id(f"user-{time.time()}"))
        return page.status == 503 and "other half of this login service" in page.words

    assert is_told()
    with on_loopback(front, port):
        assert is_told()
        assert (rows(split.person), rows(split.service)) == (0, 0)
        statuses.append("200 OK")
        assert split.login().hashed_id


def test_a_partners_messages_only_prolong_what_a_ping_has_shown(monkeypatch):
    clock, pings = SimpleNamespace(monotonic=lambda: now), []
    monkeypatch.setattr(watch, "time", clock)
    monkeypatch.setattr(watch.Watch, "_ping", lambda *_: pings.append(now))
    partner = Peer("partner", "SP", endpoints=(Endpoint(PING, "http://127.0.0.1:1/ping"),))
    watching = watch.Watch(is_on=True)
    for now in (1, 1.9, 2.8, 4):  # noqa: B007
        watching.heard_from(partner)
        watching.require_up(partner)
    assert pings == [1, 4]
