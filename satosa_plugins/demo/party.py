"""What the demo's web servers share."""

import threading
from collections.abc import Callable, Iterable
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from werkzeug.serving import WSGIRequestHandler, make_server
from werkzeug.wrappers import Request

from satosa_plugins.crypto.key_pairs import KeyPair
from satosa_plugins.errors import ConfigError, Fault, NotFound, Refusal
from satosa_plugins.saml.metadata_reader import read_metadata
from satosa_plugins.saml.metadata_writer import OwnRole, Presentation, build_metadata
from satosa_plugins.saml.peers import Peers
from satosa_plugins.saml.verification import Verifier
from satosa_plugins.web.pages import Pages, preferred_language
from satosa_plugins.web.reply import Reply

HOST = "127.0.0.1"
MAX_MESSAGE_BYTES = 100_000
PAGES = Pages(__package__)


class _QuietHandler(WSGIRequestHandler):
    def log_request(self, code: int | str = "-", size: int | str = "-") -> None:
        """The terminal shows the one URL and nothing else."""


class Listener:
    """Takes a free port first, since the application has to know its own URL."""

    def __init__(self) -> None:
        self._server = make_server(HOST, 0, Reply(), True, request_handler=_QuietHandler)
        self.url = f"http://{HOST}:{self._server.port}"
        threading.Thread(target=self._server.serve_forever, args=(0.05,), daemon=True).start()

    def serve(self, application: WSGIApplication) -> None:
        self._server.app = application

    def close(self) -> None:
        self._server.shutdown()


class Routed:
    routes: dict[tuple[str, str], Callable[[Request], Reply]]

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        request = Request(environ)
        request.max_content_length = MAX_MESSAGE_BYTES
        try:
            self.note(request)
            if (request.method, request.path) not in self.routes:
                raise NotFound("nothing is served at this address")
            reply = self.routes[request.method, request.path](request)
        except Refusal as refusal:
            reply = PAGES.refusal(refusal, language_of(request))
        return reply(environ, start_response)

    def note(self, request: Request) -> None:
        """Sees each request first."""


class Party(Routed):
    """A SAML entity with a key of its own, which keeps everything in memory."""

    role: OwnRole

    def __init__(self, url: str, name: str) -> None:
        self.url = self.entity_id = url
        self.name = name
        self.key = KeyPair.generate(HOST, 2048)
        self.verifier = Verifier(self.entity_id, [self.key], clock_skew=60)
        self.peers = Peers()

    def metadata(self) -> bytes:
        return build_metadata([self.role], Presentation({"en": self.name}), self.key)

    def trust(self, metadata: bytes) -> None:
        for found in read_metadata(metadata, "the demo"):
            if isinstance(found, Fault):
                raise ConfigError(found)
            self.peers.add(found)


def language_of(request: Request) -> str:
    return preferred_language(request.headers.get("Accept-Language"))
