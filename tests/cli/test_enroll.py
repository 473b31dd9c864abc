import json
import stat

import pytest

from satosa_plugins.crypto.fields import from_base64url, to_base64url
from tests.support.enrollment import PASSWORD, Sites
from tests.support.sites import run


def metadata_options(sites, folder):
    (folder / "bss.xml").write_bytes(sites.bss.metadata())
    (folder / "idp.xml").write_bytes(sites.idp.metadata())
    return ["--metadata", folder / "bss.xml", "--metadata", folder / "idp.xml"]


def test_enroll_recover_and_delete_without_any_served_script(tmp_path):
    sites, file = Sites(tmp_path), tmp_path / "state.json"
    metadata = metadata_options(sites, tmp_path)

    def enroll(command, *options, typed=()):
        return run("enroll", command, file, *options, input="".join(f"{each}\n" for each in typed))

    def paste(result):
        message = json.loads(from_base64url(result.stdout.split()[-1]))
        answer = person.at_bss(message["type"], message)
        assert answer.status == 200, answer.body
        return to_base64url(json.dumps(answer.body).encode())

    def get_token():
        begin = ["--url", f"{sites.idp_url}/enroll", *metadata]
        first = enroll("begin", *begin)
        assert enroll("begin", *begin).stdout == first.stdout
        assert "good until" in enroll("accept", typed=[paste(first)]).output

    with sites.served():
        person = sites.person()
        get_token()
        assert stat.S_IMODE(file.stat().st_mode) == 0o600
        assert "not whole" in enroll("accept", typed=["nonsense"]).stderr
        paste(enroll("recover"))
        assert "being given back" in enroll("redeem").stderr
        assert "being given back" in enroll("begin", "--url", sites.idp_url).stderr
        file.write_text("[" * 50_000)
        assert "not the file" in enroll("redeem").stderr
        file.unlink()
        get_token()
        copy = file.read_bytes()
        redeemed = enroll("redeem", typed=["y", "night-owl", PASSWORD, PASSWORD])
        assert (redeemed.exit_code, "fewer than 10" in redeemed.stderr, file.exists()) == (
            0,
            True,
            False,
        )
        assert sites.idp.receive(person.log_in_at_sp()).hashed_id
        file.write_bytes(copy)
        assert "would name its owner" in enroll("recover").stderr
        file.unlink()

        ticket = to_base64url(
            json.dumps(person.at_bss("ticket", {"idp": sites.idp_id}).body).encode()
        )
        assert (
            "is wrong"
            in enroll("delete", *metadata, typed=[ticket, "y", "night-owl", "guess"]).stderr
        )
        proofs = [enroll("delete", typed=["y", "night-owl", PASSWORD]) for _ in range(2)]
        assert "deletion is done" in proofs[1].stderr
        paste(proofs[1])
        assert person.at_bss("session")["idps"][0]["is_issued"] is False


@pytest.mark.parametrize("other", ["key", "address"])
def test_what_is_not_in_the_metadata_is_refused(tmp_path, other):
    sites = Sites(tmp_path)
    metadata = metadata_options(sites, tmp_path)
    if other == "key":
        sites.add_key(sites.bss)
    else:
        moved = (tmp_path / "bss.xml").read_text().replace(sites.bss_url, f"{sites.bss_url}2")
        (tmp_path / "bss.xml").write_text(moved)
    with sites.served():
        result = run("enroll", "begin", tmp_path / "state.json", "--url", sites.idp_url, *metadata)
    assert ("not in the metadata" in result.stderr, result.stdout) == (True, "")
