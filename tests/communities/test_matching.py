import copy
import json
import threading
from dataclasses import replace

import pytest

from satosa_plugins.communities.issuer import OPERATOR
from satosa_plugins.communities.tokens import Grant, Match, Proof, Terms
from satosa_plugins.crypto.secret import Secret
from satosa_plugins.crypto.signing import SigningKey
from satosa_plugins.incidents import client
from tests.support.communities import IS_MEMBER_OF, Member, command, keep_up, provider_of
from tests.support.incidents import Parties
from tests.support.peers import MFA, UPSTREAM_ID, instant
from tests.support.sites import run

HOURS = 1 / 24


def sent(network, kind):
    return [body for _, each, body in network.calls if each == kind][-1]


def body_of(envelope):
    return json.loads(json.loads(envelope)["payload"])["body"]


def test_a_visitor_gets_a_stable_hashed_id_while_the_issuer_is_down(network, member, caplog):
    host, other = network.host, Member(network.home, "another")
    other.join(network.invite())
    network.down.add(network.issuer)
    network.calls.clear()
    first, again, others = (host.receive(each.visit(host)) for each in (member, member, other))
    assert first.attributes[IS_MEMBER_OF] == [network.value]
    assert first.hashed_id == again.hashed_id != others.hashed_id
    assert {url for url, _, _ in network.calls} == {"https://home.example/community/api"}
    at_home = [page for page in member.browser.history if page.url.startswith(network.home.base)]
    assert "service.example" not in str(network.calls) + str([page.url for page in at_home])
    holder_id = host.reverse(first.hashed_id).name_id.value
    assert holder_id not in first.text + caplog.text
    assert UPSTREAM_ID not in str(
        [page.sent for page in member.browser.history if "host." in page.url]
    )


def test_keys_and_ids_differ_between_a_persons_communities(network, member):
    first = json.loads(member.proof_for(network.host)[1]["proof"])
    network.bind("go-club")
    member.join(network.invite(name="go-club"))
    second = json.loads(member.proof_for(network.host)[1]["proof"])
    assert first["proof"]["holder"] != second["proof"]["holder"]
    assert first["visitor"]["id"] != second["visitor"]["id"]


def test_a_removal_counts_at_once_or_when_the_grant_runs_out(network, member, skip_days):
    host, second = network.host, Member(network.home, "second")
    second.join(network.invite("second"))
    command(network.issuer, "remove", "chess", network.handle_of("second"))
    assert "has been revoked" in second.visit(host).text

    network.down.add(network.home)
    assert "will be told" in command(
        network.issuer, "remove", "chess", network.handle_of("visitor")
    )
    network.down.clear()
    skip_days(23 * HOURS)
    keep_up(provider_of(host))
    network.down.add(network.issuer)
    assert host.receive(member.visit(host)).status == ["Success"]
    skip_days(1.01 * HOURS)
    assert "grant has expired" in member.visit(host).text
    network.down.clear()
    assert "has been revoked" in member.visit(host).text


def test_the_issuers_own_services_refuse_a_removed_member_at_once(network, member):
    issuer = network.issuer
    issuer.configure(
        "communities.yaml", services={issuer.sp.entity_id: {"community": network.value}}
    )
    proof = member.proof_for(issuer)
    network.down.add(network.home)
    command(issuer, "remove", "chess", network.handle_of("visitor"))
    assert "has been revoked" in member.browser.post(*proof).text


def test_upkeep_renews_grants_before_they_are_needed(network, member, skip_days):
    for _ in range(3):
        skip_days(17 * HOURS)
        for site in (network.host, network.home):
            keep_up(provider_of(site))
    network.down.add(network.issuer)
    assert network.host.receive(member.visit(network.host)).status == ["Success"]


def test_a_proof_counts_once_and_in_the_browser_that_asked(network, member):
    host = network.host
    proof, other = member.proof_for(host), Member(network.home, "no-member")
    other.choose_provider(host)
    for browser in (other.browser, host.browser()):
        assert "this browser did not begin" in browser.post(*proof).text
    copied = copy.deepcopy(member.browser.cookies)
    assert host.receive(member.browser.post(*proof)).status == ["Success"]
    member.browser.cookies = copied
    assert "used already" in member.browser.post(*proof).text


def test_a_dishonest_provider_cannot_invent_copy_or_reflect_a_token(network, member, skip_days):
    host, home = network.host, provider_of(network.home)
    url, fields = member.proof_for(host)
    shown, offer = json.loads(fields["proof"]), body_of(sent(network, "offer"))
    names = (f"{host.base}/community", f"{network.home.base}/community")
    match = Match(network.value, *names, offer["host_nonce"], offer["visitor_nonce"])
    facts = [str(each) for each in shown["visitor"].values()]
    (account,) = network.home.sql("SELECT hashed_id FROM reversals WHERE audience LIKE '%account'")
    holding, grant = home.wallet.usable(account[0], network.value)
    invented, provider = SigningKey(Secret.generate(), "holder"), home.exchange.key
    terms = Terms(holder=invented.public, provider=names[1], may_bind=False, expires=grant.expires)
    issuers, theirs = provider_of(network.issuer).wallet.usable(OPERATOR, network.value)

    def made(grant, holder, role="visitor", match=match, provider=provider):
        return Proof.make(match, role, facts, grant, holder, provider).model_dump()

    longer = grant.model_copy(update={"expires": grant.expires + 1})
    hosts_role = made(grant, holding.key(), "host")["signature"]
    forgeries = [
        ("issuer did not sign", made(Grant.of(terms, holding.charter, invented), invented)),
        ("issuer did not sign", made(longer, holding.key())),
        ("is a copy", made(grant, invented)),
        ("is a copy", made(theirs, issuers.key())),
        ("is a reflection", offer["proof"]),
        ("did not certify", made(grant, holding.key(), provider=invented)),
        ("in this role", shown["proof"] | {"signature": hosts_role}),
        (
            "did not sign this match",
            made(grant, holding.key(), match=replace(match, visitor_nonce="x")),
        ),
    ]
    for cause, proof in forgeries:
        page = member.browser.post(url, {"proof": json.dumps(shown | {"proof": proof})})
        assert (page.status, cause in page.text) == (403, True), cause
    renamed = shown | {"visitor": shown["visitor"] | {"id": "a" * 52}}
    assert "did not sign" in member.browser.post(url, {"proof": json.dumps(renamed)}).text
    assert host.receive(member.browser.post(url, fields)).status == ["Success"]


def test_a_proof_whose_grant_has_run_out_is_refused_by_the_host(network, member, skip_days):
    skip_days(23.9 * HOURS)
    proof = member.proof_for(network.host)
    skip_days(0.2 * HOURS)
    assert "grant has expired" in member.browser.post(*proof).text


def test_a_host_must_prove_a_token_that_may_bind(network, member):
    command(network.host, "leave", "chess")
    assert "own token is not valid" in member.visit(network.host).text
    command(network.host, "join", network.invite())
    assert "not allowed this token to bind" in member.visit(network.host).text


def test_an_untrusted_provider_is_neither_called_nor_answered(network, member):
    host, home = network.host, network.home
    page = host.send(member.browser)
    flow = page.text.partition("flow=")[2][:24]
    network.calls.clear()
    chosen = f"{host.base}/members/choose?flow={flow}&provider=https://elsewhere.example/community"
    assert "not trusted here" in member.browser.get(chosen).text
    assert (
        "not trusted here"
        in member.open("/communities/join?issuer=http://127.0.0.1:1&code=" + "A" * 43).text
    )
    assert network.calls == []
    for trusted in (network.issuer, host):
        home.configure("communities.yaml", providers=[f"{trusted.base}/community"])
        assert "not trusted here" in member.visit(host).text


def test_replayed_reflected_and_edited_messages_are_refused(network, member, skip_days):
    def post(site, body):
        url, headers = f"{site.base}/community/api", {"Content-Type": "application/json"}
        return json.loads(site.browser().request("POST", url, body, headers).body)["error"]

    replies = []
    network.meddle = lambda url, body, send: replies.append(send(body)) or replies[-1]
    member.choose_provider(network.host)
    hello = sent(network, "hello")
    assert "used already" in post(network.home, hello)
    assert "reflected" in post(network.host, hello)
    assert "did not sign this as a request" in post(network.host, replies[0][2])
    assert "did not sign" in post(network.home, hello.replace(b"hello", b"offer"))
    assert "over the limit" in post(network.home, b" " * 40_000)

    for cause, answer in (
        ("is a replay", lambda _: replies[0]),
        ("reflected", lambda b: (200, {}, b)),
    ):
        network.meddle = lambda url, body, send, answer=answer: answer(body)
        assert cause in member.visit(network.host).text
    skip_days(1)
    assert "too old" in post(network.home, hello)


@pytest.mark.parametrize("fault", ["down", "silent"])
def test_an_unreachable_provider_gives_a_page_that_offers_the_choice_again(network, member, fault):
    go_on = threading.Event()
    network.host.configure("communities.yaml", timeout=0.2)
    if fault == "down":
        network.down.add(network.home)
    else:
        network.meddle = lambda url, body, send: go_on.wait(15) and (500, {}, b"")
    page = member.visit(network.host)
    go_on.set()
    assert page.status == 503
    assert {"down": "cannot be reached", "silent": "did not answer in time"}[fault] in page.text
    assert "Choose the provider" in page.text


def test_the_services_demands_reach_the_visitors_idp(network, member):
    wish = f"<samlp:RequestedAuthnContext><saml:AuthnContextClassRef>{MFA}"
    wish += "</saml:AuthnContextClassRef></samlp:RequestedAuthnContext>"
    host = network.host
    assert "requested authentication context" in member.visit(host, body=wish).text
    member.identity["context"] = MFA
    assert MFA in host.receive(member.visit(host, body=wish, ForceAuthn="true")).text
    member.identity["authn_instant"] = instant(-3600)
    assert "afresh" in member.visit(host, ForceAuthn="true").text


@pytest.mark.parametrize("reversible", [None, "host", "home"])
def test_a_visitors_case_leads_to_their_provider_and_on_to_their_idp(
    network, reversible, monkeypatch
):
    if reversible:
        getattr(network, reversible).configure("pseudonyms.yaml", store="reversible")
    host, home = network.bind().host, network.home
    member = Member(home)
    member.join(network.invite())
    at_host, at_home = Parties(host), Parties(home)

    def call_json(url, message, headers, *_):
        page = host.browser().request("POST", url, message.model_dump_json().encode(), headers)
        assert page.status == 200, page.text
        return json.loads(page.body)

    monkeypatch.setattr(client, "call_json", call_json)
    reference = at_host.approved(host.receive(member.visit(host)).hashed_id, block=True)
    assert "has blocked" in host.receive(member.visit(host)).message
    assert at_host.redeem(reference).status == 404
    options = ["--url", at_host.url, "--reporter", "cert@home.example"]
    result = run("incident", "follow", home.path, reference, *options)
    followed = result.stdout.strip()
    assert at_home.redeem(followed).status == 404, result.output
    assert [at_home.approve(followed, n)["state"] for n in (0, 1)] == ["reported", "approved"]
    assert at_home.redeem(followed).ids == [UPSTREAM_ID]
