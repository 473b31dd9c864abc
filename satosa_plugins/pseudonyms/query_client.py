"""The SP's side of the back channel."""

from dataclasses import dataclass
from pathlib import Path

from satosa_plugins.crypto.key_pairs import KeyPair
from satosa_plugins.errors import BadMessage, Unavailable
from satosa_plugins.saml import names, signatures, soap
from satosa_plugins.saml.assertions import NameID, plain, read_attributes, read_subject
from satosa_plugins.saml.attribute_names import HASHED_ID, PAIRWISE_ID, SEALED_ID
from satosa_plugins.saml.attribute_query import build_attribute_query
from satosa_plugins.saml.peers import Peer
from satosa_plugins.saml.verification import Verifier
from satosa_plugins.web.client import call
from satosa_plugins.web.urls import is_confidential


@dataclass(frozen=True)
class Pseudonym:
    """`pairwise_id` is None for a hashedTransientID."""

    hashed_id: str
    pairwise_id: str | None


@dataclass(frozen=True)
class QueryClient:
    verifier: Verifier
    key: KeyPair
    timeout: float = 5
    ca_file: Path | None = None

    def exchange(self, sealed_id: str, authority: Peer) -> Pseudonym:
        location, subject = query_location(authority), NameID(sealed_id, SEALED_ID)
        query = build_attribute_query(self.verifier.entity_id, location, subject)
        signatures.sign(query, self.key)
        headers = {"Content-Type": soap.CONTENT_TYPE}
        status, body = call("POST", location, soap.wrap(query), headers, self.timeout, self.ca_file)
        if status != 200:
            raise Unavailable(f"the AP answered with the HTTP status {status}")
        assertion = self.verifier.queried_assertion(
            soap.unwrap(body), authority, query.get("ID", "")
        )
        attributes = read_attributes(assertion, self.verifier)
        if (
            read_subject(assertion, self.verifier) != subject
            or len(attributes.get(HASHED_ID, ())) != 1
        ):
            raise BadMessage("the AP's answer has no hashedID for this user")
        pairwise_id = next(map(plain, attributes.get(PAIRWISE_ID, ())), None)
        return Pseudonym(plain(attributes[HASHED_ID][0]), pairwise_id)


def query_location(authority: Peer) -> str:
    for endpoint in authority.endpoints_for(names.SOAP):
        if is_confidential(endpoint.location):
            return endpoint.location
    raise Unavailable("the AP's metadata has no SOAP endpoint on https")
