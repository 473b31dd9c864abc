import re

from tests.support.enrollment import PASSWORD, Person
from tests.support.peers import MFA, PAIRWISE, TRANSIENT

NEW = "another quite different phrase"


def elsewhere(person):
    return Person(person.sites, None, person.sites.idp.browser())


def test_an_sp_gets_a_hashed_id_that_leads_no_further_than_the_account(sites, person):
    person.enroll()
    first, again = (
        sites.idp.receive(person.log_in_at_sp(name)) for name in ("night-owl", " Night-Owl")
    )
    assert re.fullmatch("[a-z2-7]{52}", first.hashed_id)
    assert (again.hashed_id, list(first.attributes)) == (first.hashed_id, [PAIRWISE])
    assert "night-owl" not in first.text
    ((account_id, stored),) = sites.idp.sql("SELECT id, password_hash FROM accounts")
    assert sites.idp.reverse(first.hashed_id).name_id.value == account_id
    assert stored.startswith("$argon2id$")
    assert (
        sites.idp.receive(person.log_in_at_sp(name_format=TRANSIENT)).hashed_id != first.hashed_id
    )


def test_demands_that_it_cannot_meet_get_a_status(sites):
    mfa = f"<saml:AuthnContextClassRef>{MFA}</saml:AuthnContextClassRef>"
    body = f'<samlp:RequestedAuthnContext Comparison="minimum">{mfa}</samlp:RequestedAuthnContext>'
    assert sites.idp.receive(sites.idp.send(body=body)).status[1] == "NoAuthnContext"
    assert sites.idp.receive(sites.idp.send(IsPassive="true")).status[1] == "NoPassive"


def test_a_login_form_counts_only_in_its_own_browser(sites, person):
    person.enroll()
    browser = sites.idp.browser()
    action, fields = browser.follow(sites.idp.send(browser)).form
    typed = fields | {"username": "night-owl", "password": PASSWORD}
    assert sites.idp.browser().post(action, typed).status == 400


def test_guesses_are_throttled_alike_for_known_and_unknown_names(sites, person, skip_days):
    codes = person.enroll()
    for name in ("night-owl", "nobody"):
        results = [
            person.at_idp("log-in", {"username": name, "password": "guess"}) for _ in range(6)
        ]
        assert [each.status for each in results] == [401] * 5 + [429]
    assert "too many wrong passwords" in person.log_in_at_sp().text
    assert person.at_idp("code-log-in", {"username": "night-owl", "code": codes[0]}).status == 200
    skip_days(1 / 24)
    assert sites.idp.receive(person.log_in_at_sp()).hashed_id


def test_a_recovery_code_works_once_and_for_its_own_account(sites, person):
    code = person.enroll()[0]
    sites.person("other").enroll("other")
    lost = elsewhere(person)
    assert lost.at_idp("code-log-in", {"username": "other", "code": code}).status == 401
    login = {"username": "night-owl", "code": f" {code.upper().replace('-', ' ')} "}
    assert [lost.at_idp("code-log-in", login).status for _ in range(2)] == [200, 401]
    assert lost.at_idp("session")["codes_left"] == 7
    assert code.replace("-", "").encode() not in sites.idp.stored_bytes()


def test_a_change_of_credentials_ends_other_sessions_and_old_codes(sites, person):
    codes, thief = person.enroll(), elsewhere(person)
    assert thief.at_idp("log-in", {"username": "night-owl", "password": PASSWORD}).status == 200
    assert person.at_idp("password", {"password": "weak"}).status == 400
    assert person.at_idp("password", {"password": NEW}).status == 200
    assert thief.at_idp("session")["username"] is None
    assert (
        thief.at_idp("codes").status
        == thief.at_idp("delete", person.deletion().request).status
        == 401
    )
    assert "is wrong" in person.log_in_at_sp().text
    assert sites.idp.receive(person.log_in_at_sp(password=NEW)).hashed_id
    assert set(person.at_idp("codes")["codes"]).isdisjoint(codes)
    assert thief.at_idp("code-log-in", {"username": "night-owl", "code": codes[0]}).status == 401
