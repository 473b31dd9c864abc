"""A federation's web server, with a signed aggregate and MDQ."""

import gzip
import hashlib
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import quote

from lxml import etree

from tests.support import xml_security
from tests.support.peers import instant, xml_attributes
from tests.support.xml_security import key, xmlns


def signed(root, signer=None, **signing):
    xml_security.sign(root, signer or key("federation"), **signing)
    return etree.tostring(root)


def aggregate(entities, days=10):
    """Each entity is a simulated peer, or its XML."""
    texts = (each if isinstance(each, str) else each.metadata() for each in entities)
    head = xml_attributes(ID="_feed", validUntil=days and instant(days * 86400))
    body = "".join(text.rpartition("?>")[2] for text in texts)
    return etree.fromstring(
        f"<md:EntitiesDescriptor {xmlns('md')}{head}>{body}</md:EntitiesDescriptor>"
    )


def eventually(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.05)


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        publisher = self.server
        body = publisher.documents.get(self.path, b"")
        etag = f'"{hashlib.sha256(body).hexdigest()}"'
        status = 304 if self.headers["If-None-Match"] == etag else 200
        status = 503 if publisher.is_down else status if body else 404
        publisher.answers.append(status)
        self.send_response(status)
        self.send_header("ETag", etag)
        if publisher.compresses and status == 200:
            self.send_header("Content-Encoding", "gzip")
            body = gzip.compress(body)
        self.end_headers()
        self.wfile.write(body if status == 200 else b"")

    def log_message(self, *_):
        pass


class Publisher(ThreadingHTTPServer):
    def __init__(self, compresses=True):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.documents, self.answers, self.is_down, self.compresses = {}, [], False, compresses

    @contextmanager
    def started(self):
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        with self:
            try:
                yield self
            finally:
                self.shutdown()

    def publish(self, *entities):
        self.documents["/feed.xml"] = signed(aggregate(entities))

    def answer_for(self, entity_id, *entities):
        self.documents[f"/entities/{quote(entity_id, safe='')}"] = signed(aggregate(entities))

    def be_trusted_by(self, ap, kind="remote", **settings):
        (ap.path / "federation.crt").write_bytes(key("federation").certificate_pem)
        url = f"{self.url}/feed.xml" if kind == "remote" else self.url
        source = {"url": url, "certificates": ["federation.crt"], **settings}
        ap.configure("site.yaml", metadata={kind: [source]})
