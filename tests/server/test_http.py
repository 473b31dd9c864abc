"""How `serve` treats clients: slow ones, odd ones, and those that it has when it stops."""

import base64
import http.client
import os
import select
import signal
import socket
import sqlite3
import ssl
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from pathlib import Path
from threading import Event
from types import SimpleNamespace
from urllib.parse import urlencode

import pytest

from satosa_plugins.server import connection as connections
from satosa_plugins.server.connection import Connection, Need
from satosa_plugins.server.requests import MAX_PIPELINED, RequestReader
from satosa_plugins.server.worker import PollingWorker
from satosa_plugins.web.reply import Reply
from tests.support.browser import Browser
from tests.support.processes import serve, workers_of
from tests.support.sites import AP
from tests.support.xml_security import key

LIMIT = 100
GET, POST = b"GET /a HTTP/1.1\r\nHost: h\r\n", b"POST /a HTTP/1.1\r\nHost: h\r\n"
CHUNKED = POST + b"Transfer-Encoding: chunked\r\n\r\n"


class Wire:
    """A connection in this process, to an application that echoes the body."""

    def __init__(self):
        self.client, ours = socket.socketpair()
        ours.setblocking(False)
        self.client.setblocking(False)
        self.common = {}
        self.connection = Connection(ours, RequestReader(self.common, LIMIT))
        self.seen, self.headers, self.body = [], [], None

    def application(self, environ, start_response):
        self.seen.append(environ)
        start_response("200 OK", self.headers)
        return [self.body or environ["wsgi.input"].read()]

    def advance(self):
        self.need = self.connection.advance(self.application, is_stopping=False)

    def send(self, data):
        self.client.sendall(data)
        self.advance()
        while self.need is Need.WRITE and not self.body:
            self.advance()
        try:
            return self.client.recv(1 << 20)
        except BlockingIOError:
            return b""


@pytest.fixture
def wire():
    wire = Wire()
    with closing(wire.client), closing(wire.connection):
        yield wire


@pytest.mark.parametrize(
    "request_",
    [
        POST + b"Content-Length: 5\r\n\r\nhello",
        CHUNKED + b"2\r\nhe\r\n3;x=y\r\nllo\r\n0\r\nX-Forwarded-For: 192.0.2.1\r\n\r\n",
        POST + b"Connection: Upgrade\r\nUpgrade: h2c\r\nContent-Length: 5\r\n\r\nhello",
    ],
)
@pytest.mark.parametrize("step", [1, 1000])
def test_the_application_gets_a_request_only_when_it_is_whole(wire, request_, step):
    answers = [wire.send(request_[at : at + step]) for at in range(0, len(request_), step)]
    assert not any(answers[:-1])
    assert answers[-1].endswith(b"Content-Length: 5\r\n\r\nhello")
    assert [each.get("HTTP_X_FORWARDED_FOR") for each in wire.seen] == [None]


def test_the_environ_keeps_the_raw_query_and_no_header_that_poses_as_another(wire):
    headers = b"X_Front_Secret: a\r\nCookie: a=1\r\nCookie: b=2 \r\nContent-Type: t\r\n\r\n"
    wire.send(b"GET /a%20b?c=%2B+d HTTP/1.1\r\n" + headers)
    (environ,) = wire.seen
    assert (environ["PATH_INFO"], environ["QUERY_STRING"]) == ("/a b", "c=%2B+d")
    assert (environ["HTTP_COOKIE"], environ["CONTENT_TYPE"]) == ("a=1; b=2", "t")
    assert "HTTP_X_FRONT_SECRET" not in environ


@pytest.mark.parametrize(
    ("request_", "status"),
    [
        (b"GET /" + b"a" * 9000, 414),
        (GET + b"A: " + b"a" * 9000 + b"\r\n\r\n", 431),
        (GET + b"A: " + b"a" * 70000, 431),
        (GET + b"A: a\r\n" * 101 + b"\r\n", 431),
        (CHUNKED + b"0\r\nA: " + b"a" * 70000, 431),
        (POST + b"Content-Length: 1\r\nContent-Length: 2\r\n\r\nab", 400),
        (POST + b"Content-Length: 1\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n", 400),
        (POST + b"Content-Length: -1\r\n\r\n", 400),
        (POST + b"Transfer-Encoding: gzip, chunked\r\n\r\n0\r\n\r\n", 501),
        (GET + b"A : b\r\n\r\n", 400),
        (GET + b"A: b\r\n c\r\n\r\n", 400),
        (GET + b"A: b\nC: d\r\n\r\n", 400),
        (b"CONNECT h:1 HTTP/1.1\r\n\r\n", 400),
        (b"GET /a\r\n\r\n", 505),
        (b"\x16\x03\x01\x02\x00", 400),
    ],
    ids=lambda each: str(each)[-30:],
)
def test_what_is_not_plain_http_within_the_limits_is_refused(wire, request_, status):
    assert wire.send(request_).startswith(b"HTTP/1.1 %d " % status)
    assert wire.send(GET + b"\r\n") == b""
    assert wire.seen == []


@pytest.mark.parametrize(
    "start", [POST + b"Content-Length: 101\r\n\r\n", CHUNKED + b"fff\r\n" + bytes(101)]
)
def test_a_body_over_the_limit_is_not_waited_for_nor_read_as_a_request(wire, start):
    assert b"Connection: close" in wire.send(start)
    wire.send(GET + b"\r\n")
    assert len(wire.seen) == 1


def test_requests_follow_one_another_until_the_client_says_close(wire):
    assert wire.send(POST + b"Content-Length: 1\r\nExpect: 100-continue\r\n\r\n")[9:12] == b"100"
    assert wire.send(b"a" + GET + b"\r\n" + GET + b"Connection: close\r\n\r\n").count(b" 200 ") == 3
    assert wire.need is Need.CLOSE


@pytest.mark.parametrize(("scheme", "need"), [("http", Need.CLOSE), ("https", Need.READ)])
def test_after_a_page_only_a_tls_connection_is_kept(wire, scheme, need):
    wire.common["wsgi.url_scheme"] = scheme
    wire.headers = [("Content-Type", "text/html; charset=utf-8")]
    assert (b"Connection: close" in wire.send(GET + b"\r\n")) == (need is Need.CLOSE)
    assert wire.need is need


def test_each_of_several_offers_to_upgrade_in_one_packet_is_declined(wire):
    offer = POST + b"Connection: Upgrade\r\nUpgrade: h2c\r\nContent-Length: 2\r\n\r\nhi"
    assert wire.send(offer * 3).count(b"\r\n\r\nhi") == 3


def test_head_states_the_length_and_sends_no_body(wire):
    wire.headers = [("Content-Length", "7")]
    assert wire.send(b"HEAD /a HTTP/1.1\r\n\r\n").endswith(b"Content-Length: 7\r\n\r\n")


@pytest.mark.parametrize("header", [("A", "b\r\nC: d"), ("A", "\0"), ("A: b", "c"), ("A", "あ")])
def test_a_header_cannot_break_out_of_its_line(wire, header):
    wire.headers = [header]
    assert wire.send(GET + b"\r\n").startswith(b"HTTP/1.1 500 ")


def test_a_long_response_waits_for_a_slow_reader_without_a_thread(wire):
    wire.body = os.urandom(3_000_000)
    received = wire.send(GET + b"\r\n")
    assert wire.need is Need.WRITE
    while wire.need is Need.WRITE:
        received += wire.send(b"")
    assert received.partition(b"\r\n\r\n")[2] == wire.body


def test_sending_a_request_by_drops_does_not_put_its_deadline_off(wire):
    wire.send(GET + b"\r\n")
    assert wire.connection.deadline <= time.monotonic() + connections.IDLE_SECONDS
    wire.send(GET)
    deadline = wire.connection.deadline
    wire.send(b"A: b\r\n")
    assert time.monotonic() + connections.IDLE_SECONDS < wire.connection.deadline == deadline


def _connect(stack, ap):
    return stack.enter_context(socket.create_connection(("127.0.0.1", ap.port), 20))


@pytest.mark.parametrize(("scheme", "threads"), [("http", 1), ("https", 4)])
def test_slow_clients_hold_no_thread_and_an_idle_one_is_closed(tmp_path, scheme, threads):
    ap = AP.to_be_served(tmp_path / "site", scheme)
    tls_key, certificate = key("front").write(tmp_path / "front")
    tls = ("--tls-cert", certificate, "--tls-key", tls_key) if scheme == "https" else ()
    with serve(ap.path, ap.port, "--workers", 1, "--threads", threads, *tls), ExitStack() as stack:

        def client():
            plain = _connect(stack, ap)
            wrap = ssl._create_unverified_context().wrap_socket
            return stack.enter_context(wrap(plain)) if tls else plain

        for _ in range(6):
            _connect(stack, ap).sendall(b"\x16\x03" if tls else b"GE")
            client().sendall(POST + b"Content-Length: 9\r\n\r\na")
        idle = client()
        idle.sendall(b"GET /healthz HTTP/1.1\r\n\r\n")
        assert ap.login().status == ["Success"]
        assert Browser().request("POST", f"{ap.base}/sp/acs", bytes(3_000_000)).status == 413
        assert idle.recv(1000).endswith(b"ok\n")
        assert idle.recv(1000) == b""


def test_a_worker_serves_beside_a_waiting_request_and_finishes_all_when_it_is_replaced(http_ap):
    ap = http_ap
    with serve(ap.path, ap.port, "--workers", 1) as server, ExitStack() as stack:
        browser, asked = ap.start()
        (old,) = workers_of(server)
        half_sent = _connect(stack, ap)
        half_sent.sendall(b"GET /healthz HTTP/1.1\r\n")
        pool = stack.enter_context(ThreadPoolExecutor(1))
        with closing(sqlite3.connect(ap.path / "data/site.sqlite3")) as other_writer:
            other_writer.execute("BEGIN IMMEDIATE")
            waiting = pool.submit(browser.post, asked.acs, ap.idp.response(asked))
            assert {Browser().get(f"{ap.base}/healthz").status for _ in range(50)} == {200}
            server.send_signal(signal.SIGHUP)
            while len(workers_of(server)) < 2:
                assert Browser().get(f"{ap.base}/healthz").status == 200
            assert not waiting.done()
        assert ap.receive(waiting.result()).status == ["Success"]
        half_sent.sendall(b"\r\n")
        answer = http.client.HTTPResponse(half_sent)
        answer.begin()
        assert answer.read() == b"ok\n"
        half_sent.close()
        deadline = time.monotonic() + 20
        while old in workers_of(server):
            assert time.monotonic() < deadline
            assert ap.login().status == ["Success"]


def test_a_busy_worker_leaves_the_rest_of_a_burst_to_the_others(http_ap):
    ap, address = http_ap, ("127.0.0.1", http_ap.port)
    with serve(ap.path, ap.port, "--threads", 1) as server, ExitStack() as stack:
        _, asked = ap.start(browser := Browser())
        deadline = time.monotonic() + 30
        while len(workers := workers_of(server)) < 2 and time.monotonic() < deadline:
            time.sleep(0.05)
        database = stack.enter_context(closing(sqlite3.connect(ap.path / "data/site.sqlite3", 30)))
        database.execute("BEGIN IMMEDIATE")
        for each in workers:
            os.kill(each, signal.SIGSTOP)
        body = urlencode(ap.idp.response(asked))
        cookie = "; ".join(map("=".join, browser.cookies["127.0.0.1"].items()))
        headers = {"Cookie": cookie, "Content-Type": "application/x-www-form-urlencoded"}
        held, quick = (
            stack.enter_context(closing(http.client.HTTPConnection(*address, timeout=30)))
            for _ in range(2)
        )
        held.request("POST", "/sp/acs", body, headers)
        quick.request("GET", "/healthz")
        for each in workers:
            os.kill(each, signal.SIGCONT)
            time.sleep(0.3)
        assert quick.getresponse().status == 200
        # Had it waited behind the login, that would have given up on the database by now.
        assert select.select([held.sock], [], [], 0)[0] == []
        database.rollback()
        assert held.getresponse().status == 200


def test_housekeeping_sends_a_worker_to_the_back_only_if_a_client_is_waiting():
    worker, queued = PollingWorker.__new__(PollingWorker), []
    worker.cfg, worker.notify = SimpleNamespace(threads=2, is_ssl=False), lambda: None
    worker._queue_again = lambda: queued.append(True)
    with socket.create_server(("127.0.0.1", 0)) as listener:
        worker.sockets = [SimpleNamespace(sock=listener)]
        worker._set_up()
        worker._keep_house()
        assert not queued
        with socket.create_connection(listener.getsockname()) as client:
            client.sendall(GET)
            assert select.select([listener], [], [], 10)[0]
            worker._house_kept = 0
            worker._keep_house()
    assert queued


def test_a_flood_of_requests_sent_ahead_is_cut_short(wire):
    answers = wire.send((GET + b"\r\n") * 1000)
    assert answers.count(b"200 OK") == len(wire.seen) == MAX_PIPELINED
    assert answers.endswith(b"Too Many Requests\n")


def test_a_stop_waits_for_a_client_that_is_just_being_accepted(monkeypatch):
    is_accepted, may_go_on, connection = Event(), Event(), PollingWorker._connection

    def slowly(*arguments):
        is_accepted.set()
        may_go_on.wait(10)
        return connection(*arguments)

    def pause(_seconds):
        may_go_on.set()
        time.sleep(0.01)

    monkeypatch.setattr(PollingWorker, "_connection", slowly)
    worker, seen = PollingWorker.__new__(PollingWorker), []
    worker.cfg = SimpleNamespace(threads=2, is_ssl=False, graceful_timeout=10)
    worker.app, worker.notify = (
        SimpleNamespace(max_body_bytes=LIMIT, start_thread=lambda: None),
        lambda: None,
    )
    worker.wsgi = lambda *request: seen.append(request) or Reply()(*request)
    with socket.create_server(("127.0.0.1", 0)) as listener, ThreadPoolExecutor() as pool:
        worker.sockets = [SimpleNamespace(sock=listener)]
        worker._set_up()
        with socket.create_connection(listener.getsockname()) as client:
            client.sendall(GET + b"\r\n")
            pool.submit(worker._take_a_turn, worker._backlog(), 10)
            assert is_accepted.wait(10)
            worker._stop(pause)
            answered = len(seen)
            may_go_on.set()
    assert answered == 1


def test_a_strangers_xml_names_do_not_pile_up(http_ap):
    def send(messages):
        for _ in range(messages):
            names = "".join(f"<n{os.urandom(500).hex()}/>" for _ in range(120))
            fields = {"SAMLRequest": base64.b64encode(f"<a>{names}</a>".encode())}
            assert Browser().post(f"{http_ap.base}/idp/sso/post", fields).status == 400
        pages = Path(f"/proc/{workers_of(server)[0]}/statm").read_text().split()[1]
        return int(pages) * os.sysconf("SC_PAGE_SIZE")

    with serve(http_ap.path, http_ap.port, "--workers", 1) as server:
        before = send(100)
        assert send(400) - before < 400 * 120_000 * 0.9
        assert http_ap.login().hashed_id
