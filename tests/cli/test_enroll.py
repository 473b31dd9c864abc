import json
import stat

from satosa_plugins.crypto.fields import from_base64url, to_base64url
from tests.support.enrollment import PASSWORD, Sites
from tests.support.sites import run


def test_enroll_recover_and_delete_without_any_served_script(tmp_path):
    sites, file = Sites(tmp_path), tmp_path / "state.json"
    (tmp_path / "bss.xml").write_bytes(sites.bss.metadata())

    def enroll(command, *options, typed=()):
        return run("enroll", command, file, *options, input="".join(f"{each}\n" for each in typed))

    def paste(result):
        message = json.loads(from_base64url(result.stdout.split()[-1]))
        answer = person.at_bss(message["type"], message)
        assert answer.status == 200, answer.body
        return to_base64url(json.dumps(answer.body).encode())

    def get_token():
        begin = ["--url", f"{sites.idp_url}/enroll", "--metadata", tmp_path / "bss.xml"]
        first = enroll("begin", *begin)
        assert enroll("begin", *begin).stdout == first.stdout
        assert "good until" in enroll("accept", typed=[paste(first)]).output

    with sites.served():
        person = sites.person()
        get_token()
        assert stat.S_IMODE(file.stat().st_mode) == 0o600
        assert "not whole" in enroll("accept", typed=["nonsense"]).stderr
        paste(enroll("recover"))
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
        assert "is wrong" in enroll("delete", typed=[ticket, "y", "night-owl", "guess"]).stderr
        proofs = [enroll("delete", typed=["y", "night-owl", PASSWORD]) for _ in range(2)]
        paste(proofs[1])
        assert person.at_bss("session")["idps"][0]["is_issued"] is False


def test_a_key_that_is_not_in_the_metadata_is_refused(tmp_path):
    sites = Sites(tmp_path)
    (tmp_path / "bss.xml").write_bytes(sites.bss.metadata())
    sites.add_key(sites.bss)
    with sites.served():
        options = ["--url", sites.idp_url, "--metadata", tmp_path / "bss.xml"]
        result = run("enroll", "begin", tmp_path / "state.json", *options)
    assert ("not in the metadata" in result.stderr, result.stdout) == (True, "")
