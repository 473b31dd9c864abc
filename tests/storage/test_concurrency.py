"""What holds on PostgreSQL when requests meet, directly and through PgBouncer."""

import copy
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import psycopg
import pytest

from satosa_plugins.communities import exchange
from satosa_plugins.incidents.erased import Eraser
from satosa_plugins.site.site import Site
from satosa_plugins.storage.postgresql import PostgreSQL
from tests.support.communities import Member, Network, command
from tests.support.enrollment import Sites
from tests.support.incidents import Parties
from tests.support.oidc import Client
from tests.support.peers import PAIRWISE, TRANSIENT, UPSTREAM_ID, name_id
from tests.support.processes import serve
from tests.support.publisher import eventually
from tests.support.sites import AP, run

AT_ONCE = 12


@pytest.fixture(scope="module", params=["direct", "pgbouncer"])
def move(request, postgresql):
    """Moves a site to a new database, which it reaches in one of the two ways."""
    with ExitStack() as stack:
        pooled = request.param == "pgbouncer"
        port = stack.enter_context(postgresql.pgbouncer()) if pooled else postgresql.port

        def to_postgresql(site):
            site.postgresql_url = postgresql.new_database()
            url = site.postgresql_url.replace(f":{postgresql.port}/", f":{port}/")
            assert run("database", "move", site.path, url).exit_code == 0
            site.configure("site.yaml", database=url)

        yield to_postgresql


@pytest.fixture(scope="module")
def parties(move, tmp_path_factory):
    """Of a site on three workers."""
    ap = AP.to_be_served(tmp_path_factory.mktemp("served") / "site")
    move(ap)
    parties = Parties(ap)
    with serve(ap.path, ap.port, "--workers", 3):
        yield parties
    assert run("check", ap.path).exit_code == 0


def at_once(steps):
    barrier = threading.Barrier(len(steps))

    def when_all_are_ready(step):
        barrier.wait(30)
        return step()

    with ThreadPoolExecutor(len(steps)) as pool:
        return list(pool.map(when_all_are_ready, steps))


def last_leg(ap, request=None, **response):
    browser, asked = ap.start(**request or {})
    answer = ap.idp.response(asked, **response)
    return lambda: copy.deepcopy(browser).post(asked.acs, answer)


def test_an_answer_is_used_once(parties):
    ap = parties.ap
    for _ in range(3):
        before = len(ap.sql("SELECT * FROM reversals"))
        pages = at_once([last_leg(ap, {"name_format": TRANSIENT})] * AT_ONCE)
        assert sorted(page.status for page in pages) == [200] + [400] * (AT_ONCE - 1)
        assert len(ap.sql("SELECT * FROM reversals")) == before + 1


def test_a_request_is_answered_once(parties):
    ap = parties.ap
    legs = [last_leg(ap, {"ID": "_same"}, subject=name_id(f"user{n}")) for n in range(AT_ONCE)]
    assert sum(ap.receive(page).assertion is not None for page in at_once(legs)) == 1


def test_simultaneous_first_logins_get_one_hashed_id(parties):
    """Alone, the two kinds of login would make their rows under different keys."""
    ap = parties.ap
    for user in ("first", "second", "third"):
        sent = [{}, {PAIRWISE: [f"{user}@uni.example"]}] * (AT_ONCE // 2)
        legs = [last_leg(ap, subject=name_id(user), attributes=each) for each in sent]
        (hashed_id,) = {ap.receive(page).hashed_id for page in at_once(legs)}
        assert ap.reverse(hashed_id).name_id.value.startswith(user)


def test_a_block_that_has_returned_stops_the_next_login(parties):
    ap, user = parties.ap, {"subject": name_id("reported")}
    hashed_id = ap.login(**user).hashed_id
    during, after = ([last_leg(ap, **user) for _ in range(AT_ONCE)] for _ in range(2))

    def block_and_log_in():
        assert parties.report(hashed_id, block=True)["blocked"] == 1
        return at_once(after)

    pages = at_once([block_and_log_in, *during])[0]
    assert {ap.receive(page).status[-1] for page in pages} == {"RequestDenied"}


def test_a_login_waits_neither_for_rare_work_nor_for_another_persons_login(parties):
    ap = parties.ap
    slow = ap.login(subject=name_id("slow")).hashed_id
    ap.sql("UPDATE reversals SET last_day = last_day - 1 WHERE hashed_id = ?", slow)
    database = Site(ap.path / "site.yaml").database
    others = [last_leg(ap, subject=name_id(f"other{n}")) for n in range(3)]
    stuck_leg, waiting = (
        last_leg(ap, subject=name_id("slow")),
        "SELECT 1 FROM pg_locks WHERE NOT granted",
    )
    with ThreadPoolExecutor(1) as pool:
        with database.writing() as rare_work:
            # It holds the wide lock, and a row that keeps one login in the middle of its commit.
            rare_work.exec_driver_sql(
                "SELECT 1 FROM reversals WHERE hashed_id = %s FOR UPDATE", (slow,)
            )
            stuck = pool.submit(stuck_leg)
            eventually(lambda: ap.sql(waiting), 30)
            pages = at_once(others)
            assert not stuck.done()
        assert ap.receive(stuck.result()).hashed_id == slow
    assert all(ap.receive(page).hashed_id for page in pages)


def test_a_person_gets_one_token_and_it_makes_one_account(tmp_path, move):
    sites = Sites(tmp_path)
    move(sites.bss), move(sites.idp)
    with sites.served(), ThreadPoolExecutor(AT_ONCE) as pool:
        assert len(set(pool.map(lambda _: sites.log_in()[1].status, range(AT_ONCE)))) == 1
        assert len(sites.bss.sql("SELECT * FROM reversals")) == 1
        person = sites.person()
        candidates = [person.new_token() for _ in range(AT_ONCE)]
        answers = dict(enumerate(pool.map(person.ask_to_sign, candidates)))
        (signed,) = (number for number, each in answers.items() if each.status == 200)
        token = candidates[signed].finalized(answers[signed]["blind_signature"])
        statuses = pool.map(lambda n: person.redeem(token, f"user{n}").status, range(AT_ONCE))
        assert sorted(statuses) == [200] + [409] * (AT_ONCE - 1)
    assert len(sites.idp.sql("SELECT * FROM accounts")) == 1


def test_an_invitation_gives_one_token_of_a_community(tmp_path, postgresql, monkeypatch):
    monkeypatch.setattr(AP, "new_sites_on", postgresql)
    network = Network(tmp_path)
    monkeypatch.setattr(exchange, "exchange", network.exchange)
    command(network.issuer, "create", "chess")

    def tokens():
        return sum(len(site.sql("SELECT * FROM holdings")) for site in network.sites)

    before, link = tokens(), network.invite()
    for site in network.sites:
        assert site.application
        # As if each thread were a process, which only the database holds back.
        Site.shared(site.path / "site.yaml").database._turn = threading.Semaphore(AT_ONCE)
    people = [Member(site, user) for site in network.sites for user in "ab"]
    pages = at_once([lambda person=person: person.join(link) for person in people])
    assert sum("You are a member" in page.text for page in pages) == 1
    assert tokens() == before + 1


@contextmanager
def between_reading_and_committing(monkeypatch, step):
    """`step` runs once, just before the next commit of a login."""
    commit, steps = PostgreSQL.commit, [step]

    def interrupted(*arguments):
        if steps:
            steps.pop()()
        return commit(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(PostgreSQL, "commit", interrupted)
        yield
    assert not steps


def test_a_first_login_that_is_overtaken_takes_the_others_hashed_id(ap, postgresql, monkeypatch):
    ap.move_to(postgresql)
    ap.login(subject=name_id("someone else"))
    first = []

    def with_one_id():
        with ThreadPoolExecutor(1) as pool:
            first.append(pool.submit(ap.login).result().hashed_id)

    with between_reading_and_committing(monkeypatch, with_one_id):
        assert [ap.login(attributes={PAIRWISE: ["p@uni.example"]}).hashed_id] == first


def test_a_redemption_that_is_overtaken_gets_no_token(tmp_path, postgresql, monkeypatch):
    ap = AP(tmp_path / "site", roles=("proxy", "oidc"))
    ap.move_to(postgresql)
    client, first = Client(ap), {}
    code = client.code()

    def redeem():
        with ThreadPoolExecutor(1) as pool:
            first.update(pool.submit(client.redeem, code).result())

    with between_reading_and_committing(monkeypatch, redeem):
        assert client.redeem(code)["error"] == "invalid_grant"
    assert "revoked" in client.userinfo(first["access_token"])["error_description"]
    assert len(ap.sql("SELECT * FROM grants")) == 2


def test_a_redemption_that_fails_does_not_spend_the_code(tmp_path, postgresql, monkeypatch):
    ap = AP(tmp_path / "site", roles=("proxy", "oidc"))
    ap.move_to(postgresql)
    client = Client(ap)
    code = client.code()
    ap.sql("ALTER TABLE grants ADD CONSTRAINT full_disk CHECK (false) NOT VALID")
    assert client.redeem(code)["error"] == "temporarily_unavailable"
    assert client.page.status == 503
    ap.sql("ALTER TABLE grants DROP CONSTRAINT full_disk")
    assert client.userinfo(client.redeem(code)["access_token"])["sub"]


@pytest.mark.parametrize("subject", [None, "person"])
def test_a_draft_that_locks_a_subject_waits_for_its_writers(ap, postgresql, subject):
    ap.move_to(postgresql)
    database = Site(ap.path / "site.yaml").database

    def write(name):
        def decision(draft):
            draft.lock_subject(name)
            draft.write("INSERT INTO pins VALUES (:name, '')", name=name)

        return pool.submit(database.decide, decision)

    with ThreadPoolExecutor(2) as pool:
        with database.writing(subject=subject):
            waiting = write("person")
            eventually(lambda: ap.sql("SELECT 1 FROM pg_locks WHERE NOT granted"), 30)
            if subject:
                write("another").result(30)
            assert not waiting.done()
        waiting.result(30)


def test_a_login_that_a_rotation_overtakes_seals_to_the_new_key(ap, postgresql, monkeypatch):
    ap.move_to(postgresql)

    def rotate():
        assert run("records", "rotate-key", ap.path).exit_code == 0
        (ap.path / "keys/escrow.key").unlink()

    with between_reading_and_committing(monkeypatch, rotate):
        hashed_id = ap.login().hashed_id
    assert ap.reverse(hashed_id).name_id.value == UPSTREAM_ID


def test_retention_does_not_erase_someone_who_is_logging_in(ap, postgresql, monkeypatch):
    ap.move_to(postgresql)
    hashed_id, erase, logins = ap.login().hashed_id, Eraser.erase, []
    ap.sql("UPDATE reversals SET last_day = last_day - 181")
    with ThreadPoolExecutor(1) as pool:

        def while_they_log_in(*arguments):
            logins.append(pool.submit(ap.login))
            waiting = "SELECT 1 FROM pg_locks WHERE NOT granted"
            eventually(lambda: logins[0].done() or ap.sql(waiting), 30)
            return erase(*arguments)

        monkeypatch.setattr(Eraser, "erase", while_they_log_in)
        assert run("records", "retain", ap.path).exit_code == 0
    assert logins[0].result().hashed_id == hashed_id
    assert ap.reverse(hashed_id).name_id.value == UPSTREAM_ID


def test_a_pool_is_left_as_it_was_found(parties):
    ap = parties.ap
    for _ in range(7):
        ap.login()
    url = Site(ap.path / "site.yaml").settings.database
    with psycopg.connect(url, prepare_threshold=None) as next_client:
        assert next_client.execute("SHOW lock_timeout").fetchone() == ("0",)
        assert next_client.execute("SELECT name FROM pg_prepared_statements").fetchall() == []
