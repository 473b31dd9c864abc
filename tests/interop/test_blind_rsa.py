"""Our Python and browser code against RFC 9474's vectors and Cloudflare's library."""

import json
import subprocess

import pytest
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from satosa_plugins.crypto.blind_rsa import Blinding
from satosa_plugins.crypto.blind_signer import BlindSigner
from satosa_plugins.errors import BadMessage, Unavailable
from tests.support.processes import REPOSITORY, SHARED_DATA, node_script
from tests.support.xml_security import key

MESSAGE = b"a token"
YES = [b"\1"]


@pytest.fixture(params=["cfrg", "cloudflare"])
def vectors(request):
    file = SHARED_DATA / f"rfc9474_vectors_{request.param}.json"
    if not file.exists():
        pytest.skip("needs ../shared/data")
    found = [
        {
            name: bytes.fromhex(value.removeprefix("0x"))
            for name, value in each.items()
            if name != "name"
        }
        for each in json.loads(file.read_text())
    ]
    assert len(found) == 4
    for each in found:
        p, q, n, e, d = (int.from_bytes(each[name]) for name in "pqned")
        numbers = rsa.RSAPrivateNumbers(
            p, q, d, d % (p - 1), d % (q - 1), pow(q, -1, p), rsa.RSAPublicNumbers(e, n)
        )
        each["signer"] = BlindSigner(numbers.private_key(unsafe_skip_rsa_key_validation=True))
    return found


def test_the_vectors_pass_in_python(vectors):
    for each in vectors:
        public, blinding = (
            each["signer"].public,
            Blinding(each["msg_prefix"], each["salt"], each["inv"]),
        )
        assert public.blind(each["msg"], blinding) == each["blinded_msg"]
        assert each["signer"].sign(each["blinded_msg"]) == each["blind_sig"]
        assert public.finalize(each["msg"], blinding, each["blind_sig"]) == each["sig"]


def test_the_vectors_pass_in_chromium(vectors, chromium):
    page, script = (
        chromium.new_page(),
        REPOSITORY / "satosa_plugins/enrollment/static/blind_rsa.mjs",
    )
    # Nothing is fetched: the address only gives the page a secure context.
    page.route("**/*", lambda route: route.fulfill(path=script, content_type="text/javascript"))
    page.goto("http://localhost:8000/")
    run = """async (values) => {
        const [der, message, prefix, salt, inverse, signed] = values.map((v) => Uint8Array.from(v));
        const key = await (await import("/blind_rsa.mjs")).BlindPublicKey.fromDer(der);
        const blinding = { prefix, salt, inverse };
        const wrong = await key.finalize(message, blinding, inverse).catch(() => []);
        const right = await key.finalize(message, blinding, signed);
        return [await key.blind(message, blinding), right, wrong].map((bytes) => [...bytes]);
    }"""
    for each in vectors:
        inputs = [
            each["signer"].public.der,
            *(each[n] for n in ("msg", "msg_prefix", "salt", "inv", "blind_sig")),
        ]
        results = page.evaluate(run, [list(value) for value in inputs])
        assert [*map(bytes, results)] == [each["blinded_msg"], each["sig"], b""]
    page.close()


@pytest.fixture(scope="module")
def node():
    command = node_script("cloudflare.mjs")
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as process:

        def call(name, *values):
            print(name, *(value.hex() for value in values), file=process.stdin, flush=True)
            return [bytes.fromhex(each) for each in process.stdout.readline().split()]

        yield call


@pytest.mark.parametrize("bits", [2048, 3072])
def test_both_interoperate_with_cloudflares_library_in_both_directions(node, bits):
    private = key("blind", bits).private
    signer, pkcs8 = (
        BlindSigner(private),
        private.private_bytes(
            serialization.Encoding.DER,
            serialization.PrivateFormat.PKCS8,
            serialization.NoEncryption(),
        ),
    )
    public, der = signer.public, signer.public.der

    prepared, blinded, inverse = node("theirBlind", der, MESSAGE)
    (signature,) = node("theirFinalize", der, prepared, signer.sign(blinded), inverse)
    public.verify(MESSAGE, prepared[:32], signature)
    assert node("ourVerify", der, MESSAGE, prepared[:32], signature) == YES
    assert node("ourVerify", der, b"another", prepared[:32], signature) != YES

    blinding = public.new_blinding()
    signature = public.finalize(
        MESSAGE, blinding, *node("theirSign", pkcs8, public.blind(MESSAGE, blinding))
    )
    assert node("theirVerify", der, blinding.prefix + MESSAGE, signature) == YES

    blinded, *fields = node("ourBlind", der, MESSAGE)
    (signature,) = node("ourFinalize", der, MESSAGE, *fields, *node("theirSign", pkcs8, blinded))
    assert node("theirVerify", der, fields[0] + MESSAGE, signature) == YES
    assert public.blind(MESSAGE, Blinding(*fields)) == blinded


def test_the_signer_hides_its_input_and_withholds_a_faulty_result(monkeypatch):
    signer, seen = BlindSigner(key("blind").private), []
    blinded, operation = (
        signer.public.blind(MESSAGE, signer.public.new_blinding()),
        signer._private_operation,
    )
    monkeypatch.setattr(
        signer, "_private_operation", lambda value: seen.append(value) or operation(value)
    )
    assert signer.sign(blinded) == signer.sign(blinded)
    assert len({int.from_bytes(blinded), *seen}) == 3
    signer._dp += 2
    with pytest.raises(Unavailable):
        signer.sign(blinded)
    with pytest.raises(BadMessage, match="range"):
        signer.sign(key("blind").private.public_key().public_numbers().n.to_bytes(256))
