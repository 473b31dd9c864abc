"""A small browser that records its traffic, and reaches WSGI applications or loopback servers."""

import http.client
import ssl
from dataclasses import dataclass, field
from urllib.parse import parse_qsl, urlencode, urljoin, urlsplit

from lxml import html
from werkzeug.test import Client

FORM = {"Content-Type": "application/x-www-form-urlencoded"}


@dataclass
class Page:
    method: str
    url: str
    sent: str
    status: int
    headers: list
    body: bytes

    @property
    def text(self):
        return self.body.decode(errors="replace")

    def header(self, name):
        return next((value for key, value in self.headers if key.lower() == name.lower()), None)

    @property
    def location(self):
        return self.header("Location") and urljoin(self.url, self.header("Location"))

    @property
    def query(self):
        return dict(parse_qsl(urlsplit(self.location).query))

    @property
    def form(self):
        """The first form's address and fields."""
        form = html.fromstring(self.body).forms[0]
        return urljoin(self.url, form.action or ""), dict(form.form_values())

    @property
    def words(self):
        """What a reader sees, on one line."""
        return " ".join(" ".join(html.fromstring(self.body).xpath("//main//text()")).split())

    @property
    def reference(self):
        return html.fromstring(self.body).get_element_by_id("reference").text


@dataclass
class Browser:
    application: object = None
    cookies: dict = field(default_factory=dict)
    history: list = field(default_factory=list)

    def get(self, url, headers=None):
        return self.request("GET", url, b"", headers)

    def post(self, url, fields):
        return self.request("POST", url, urlencode(fields).encode(), FORM)

    def follow(self, page):
        """Follow redirects and forms that submit themselves."""
        for _ in range(20):
            if page.location:
                page = self.get(page.location)
            elif page.status == 200 and (b'name="SAMLRe' in page.body):
                page = self.post(*page.form)
            else:
                return page
        raise AssertionError("the redirects do not end")

    def request(self, method, url, body, headers=None, tls=None):
        jar = self.cookies.setdefault(urlsplit(url).hostname, {})
        headers = dict(headers or {})
        if jar:
            headers["Cookie"] = "; ".join(f"{name}={value}" for name, value in jar.items())
        if self.application:
            answer = self._call(method, url, body, headers)
        else:
            answer = self._send(method, url, body, headers, tls)
        page = Page(method, url, f"{headers} {body.decode(errors='replace')}", *answer)
        for name, value in page.headers:
            if name.lower() == "set-cookie":
                key, _, content = value.strip().partition(";")[0].partition("=")
                jar[key] = content
                if "max-age=0" in value.lower() or content in ("", '""', "deleted"):
                    del jar[key]
        self.history.append(page)
        return page

    def _call(self, method, url, body, headers):
        parts = urlsplit(url)
        response = Client(self.application, use_cookies=False).open(
            parts.path,
            base_url=f"{parts.scheme}://{parts.netloc}",
            query_string=parts.query,
            method=method,
            data=body,
            headers=headers,
        )
        return response.status_code, list(response.headers), response.data

    def _send(self, method, url, body, headers, tls):
        parts = urlsplit(url)
        assert parts.hostname == "localhost" or parts.hostname.startswith("127."), (
            f"tests stay on loopback, not {parts.hostname}"
        )
        if parts.scheme == "https":
            context = tls or ssl._create_unverified_context()
            connection = http.client.HTTPSConnection(parts.netloc, timeout=30, context=context)
        else:
            connection = http.client.HTTPConnection(parts.netloc, timeout=30)
        try:
            target = parts.path + (f"?{parts.query}" if parts.query else "")
            connection.request(method, target, body or None, headers)
            response = connection.getresponse()
            return response.status, response.getheaders(), response.read()
        finally:
            connection.close()
