import json

from tests.support.incidents import OFFICERS, Parties
from tests.support.peers import UPSTREAM_ID
from tests.support.processes import free_port, serve
from tests.support.sites import run
from tests.support.xml_security import key


def test_a_long_list_is_matched_in_parts_and_an_officer_can_reject(http_ap, tmp_path):
    ap, parties = http_ap, Parties(http_ap)
    users = [f"name {n},id-{n}" for n in range(2000)]
    (tmp_path / "users.csv").write_text("\n".join(["name,id", *users, f"x,{UPSTREAM_ID}"]))

    def incident(name, signer, *arguments):
        connection = [
            "--url",
            parties.url + "/",
            "--as",
            name,
            "--key",
            signer.write(tmp_path / "k")[0],
        ]
        return json.loads(run("incident", *arguments, *connection, "--json").stdout)

    with serve(ap.path, ap.port):
        hashed_id = ap.login().hashed_id
        ap.sql("UPDATE reversals SET sealed = NULL")
        listed = ["--file", tmp_path / "users.csv", "--column", "id"]
        answer = incident(
            ap.idp.entity_id, key("idp"), "redeem", parties.approved(hashed_id), *listed
        )
        assert ([user["id"] for user in answer["users"]], answer["needs_list"]) == (
            [UPSTREAM_ID],
            False,
        )
        reference = parties.report(hashed_id)["reference"]
        assert incident(ap.sp.entity_id, key("sp"), "block", reference)["blocked"] == 1
        rejected = incident(OFFICERS[0], key(OFFICERS[0]), "reject", reference, "--note", "No.")
        assert (rejected["state"], rejected["blocked"], rejected["note"]) == ("rejected", 0, "No.")


def test_mistakes_get_a_message(tmp_path):
    key_file, certificate = key("sp").write(tmp_path / "sp")
    closed = f"http://127.0.0.1:{free_port()}"
    for url, file, expected in (
        (closed, key_file, "did not answer"),
        (closed, certificate, "private key"),
        ("ftp://", key_file, "must use https"),
    ):
        result = run("incident", "list", "--url", url, "--as", "urn:sp", "--key", file)
        assert (result.exit_code, expected in result.stderr) == (1, True)
