import base64
import copy
import time
from concurrent.futures import ThreadPoolExecutor

from satosa_plugins.bridge.flows import FLOW_LIFETIME
from tests.support.peers import SP
from tests.support.processes import serve


def test_two_tabs_log_in_at_once(ap):
    other = SP("https://other.example/sp")
    ap.trust(ap.idp, ap.sp, other)
    browser, first = ap.start(relay_state="first")
    _, second = ap.start(browser, sp=other, relay_state="second")
    assert ap.receive(browser.post(first.acs, ap.idp.response(first))).relay_state == "first"
    page = browser.post(second.acs, ap.idp.response(second))
    assert ap.receive(page, other).relay_state == "second"
    assert browser.cookies["ap.example"] == {}


def test_abandoned_logins_give_way_before_the_cookie_header_grows_too_long(ap):
    browser = ap.browser()
    logins = [ap.start(browser)[1] for _ in range(30)]
    assert len(browser.history[-1].sent) < 6500
    for asked in logins[-3:]:
        assert ap.receive(browser.post(asked.acs, ap.idp.response(asked))).hashed_id


def test_the_cookie_survives_a_cross_site_post_and_hides_the_sp(ap):
    cookie = ap.send().header("Set-Cookie")
    assert cookie.startswith("__Host-")
    assert {"Secure", "HttpOnly", "SameSite=None", "Path=/"} <= set(cookie.split("; "))
    value = cookie.partition(";")[0].partition("=")[2]
    assert b"service.example" not in base64.urlsafe_b64decode(value + "==")


def test_an_answer_counts_only_in_the_browser_that_asked(ap):
    browser, asked = ap.start()
    victim, victims_login = ap.start()
    answer = ap.idp.response(asked)
    assert "no login in progress" in victim.post(asked.acs, answer).text
    carried_over = answer | {"RelayState": victims_login.relay_state}
    assert "another request" in victim.post(asked.acs, carried_over).text
    assert ap.receive(browser.post(asked.acs, answer)).hashed_id


def test_a_changed_cookie_is_refused(ap):
    browser, asked = ap.start()
    jar = browser.cookies["ap.example"]
    ((name, value),) = jar.items()
    jar[name] = value[:40] + ("A" if value[40] != "A" else "B") + value[41:]
    assert browser.post(asked.acs, ap.idp.response(asked)).status == 400


def test_a_login_expires_even_if_the_browser_keeps_its_cookie(ap, monkeypatch):
    browser, asked = ap.start()
    later = time.time() + FLOW_LIFETIME + 1
    monkeypatch.setattr(time, "time", lambda: later)
    assert "no login in progress" in browser.post(asked.acs, ap.idp.response(asked)).text


def test_a_forged_answer_does_not_end_the_real_login(ap):
    browser, asked = ap.start()
    assert browser.post(asked.acs, ap.idp.response(asked, signed=())).status == 400
    assert ap.receive(browser.post(asked.acs, ap.idp.response(asked))).hashed_id


def test_a_replay_is_refused_after_a_restart(ap):
    browser, asked = ap.start()
    thief, answer = copy.deepcopy(browser), ap.idp.response(asked)
    assert browser.post(asked.acs, answer).status == 200
    ap.restart()
    assert "answer from the IdP has been used already" in thief.post(asked.acs, answer).text


def test_of_simultaneous_replays_across_workers_one_passes(http_ap):
    ap = http_ap
    with serve(ap.path, ap.port, "--workers", 3), ThreadPoolExecutor(12) as pool:
        for _ in range(3):
            browser, asked = ap.start()
            answer = ap.idp.response(asked)
            posts = [pool.submit(copy.deepcopy(browser).post, asked.acs, answer) for _ in range(12)]
            assert sorted(post.result().status for post in posts) == [200] + [400] * 11
