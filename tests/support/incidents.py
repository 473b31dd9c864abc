"""The parties of a case, calling the API with tokens that they make by hand."""

import base64
import json
import time
from dataclasses import dataclass

from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding

from tests.support.peers import SP, IdP, naming, new_id
from tests.support.sites import run
from tests.support.xml_security import key

OFFICERS = [f"officer{number}@uni.example" for number in (1, 2, 3)]
OTHER_IDP = IdP(
    "https://idp.other.example/idp", [key("other-idp")], security_contact="cert@other.example"
)
OTHER_SP = SP("https://other.example/sp", [key("other-sp")])


def base64url(data):
    return base64.urlsafe_b64encode(data).decode().rstrip("=")


def token(issuer, signer, audience, algorithm="RS256", **changes):
    claims = {"iss": issuer, "aud": audience, "iat": time.time(), "exp": time.time() + 60}
    claims = {k: v for k, v in (claims | {"jti": new_id()} | changes).items() if v is not None}
    signed = ".".join(base64url(json.dumps(part).encode()) for part in ({"alg": algorithm}, claims))
    signature = signer.private.sign(signed.encode(), padding.PKCS1v15(), hashes.SHA256())
    return f"{signed}.{base64url(signature)}"


@dataclass
class Result:
    status: int
    body: dict

    def __getitem__(self, name):
        assert self.status == 200, self.body
        return self.body[name]

    @property
    def refusal(self):
        return self.status, self.body.get("error")

    @property
    def ids(self):
        return [user["id"] for user in self["users"]]


class Parties:
    def __init__(self, ap):
        self.ap, self.url = ap, f"{ap.base}/incidents/api"
        # Everything that the API said to each kind of party.
        self.heard = {"sp": "", "officer": "", "idp": ""}
        people = {
            name: {"certificate": key(name).write(ap.path / name[:8])[1]} for name in OFFICERS
        }
        ap.configure("incidents.yaml", officers={"people": people})

    def call(self, path, name, signer, body=None, bearer=None):
        headers = {"Authorization": f"Bearer {bearer or token(name, signer, self.url)}"}
        data = (
            body if isinstance(body, bytes) else b"" if body is None else json.dumps(body).encode()
        )
        headers |= {"Content-Type": "application/json"} if data else {}
        page = self.ap.browser().request("POST" if data else "GET", self.url + path, data, headers)
        self.heard[path.split("/")[1]] += page.text
        return Result(page.status, json.loads(page.body))

    def sp(self, path, body=None, sp=None):
        sp = sp or self.ap.sp
        return self.call(f"/sp{path}", sp.entity_id, sp.signing_keys[0], body)

    def officer(self, number, path, body=None):
        return self.call(f"/officer{path}", OFFICERS[number], key(OFFICERS[number]), body)

    def idp(self, path, body, idp=None):
        idp = idp or self.ap.idp
        return self.call(f"/idp{path}", idp.entity_id, idp.keys[0], body)

    def report(self, *hashed_ids, sp=None, **fields):
        body = {"hashed_ids": hashed_ids, "reason": "abuse", "reporter": "abuse@service.example"}
        return self.sp("/cases", body | fields, sp)

    def approve(self, reference, number):
        return self.officer(number, f"/cases/{reference}/approve", {})

    def approved(self, *hashed_ids, **fields):
        reference = self.report(*hashed_ids, **fields)["reference"]
        assert [self.approve(reference, n)["state"] for n in (0, 1)] == ["reported", "approved"]
        return reference

    def redeem(self, reference, *ids, idp=None):
        return self.idp(f"/cases/{reference}/redeem", {"ids": ids}, idp)

    def audit(self):
        return [
            json.loads(line) for line in run("audit", "export", self.ap.path).stdout.splitlines()
        ]


def login_at(ap, idp, **options):
    return ap.login({"body": naming(idp.entity_id)}, idp=idp, **options)
