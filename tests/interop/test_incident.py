"""From a real SP's log to the ID that a real IdP issued, by the commands and the console."""

import json
import re

from tests.interop.proxy_federation import federation
from tests.interop.simplesamlphp import SCOPE, USERS
from tests.support.sites import run
from tests.support.xml_security import key

OFFICER = "second@ap.example"


def test_a_hashed_id_in_the_sps_log_reverses_to_the_idps_id(tmp_path, chromium):
    key_file, certificate = key("officer", 256).write(tmp_path / "officer")
    people = {f"{USERS[1]}@{SCOPE}": {}, OFFICER: {"certificate": certificate}}

    def prepare(ap, idp, sp):
        ap.configure("incidents.yaml", officers={"people": people, "idps": [idp.entity_id]})

    with federation(tmp_path, True, prepare=prepare) as real:
        parties = {
            "sp": (real.sp.entity_id, real.sp.config / "sp.key"),
            "idp": (real.idp.entity_id, real.idp.folder / "idp.key"),
            "officer": (OFFICER, key_file),
        }

        def incident(party, *arguments):
            env = {"SATOSA_AP_URL": f"{real.ap.base}/incidents/api"}
            env |= {"SATOSA_AP_AS": parties[party][0], "SATOSA_AP_KEY": str(parties[party][1])}
            return run("incident", *arguments, env=env)

        login = real.log_in()
        logged = re.search(r"TRANSACTION.Login\|([^|]+)\|", real.sp.logs())[1]
        (tmp_path / "ids.csv").write_bytes(f"利用者;備考\r\n{logged};迷惑行為\r\n".encode("cp932"))
        options = ["--reason", "abuse", "--reporter", "abuse@service.example", "--json"]
        options += ["--description", "<script>alert(1)</script>\nstate: approved"]
        reported = incident("sp", "report", "--file", tmp_path / "ids.csv", *options)
        reference = json.loads(reported.stdout)["reference"]
        refused = incident("idp", "redeem", reference)
        assert (refused.exit_code, "no case with this reference" in refused.stderr) == (1, True)

        page, problems = chromium.new_page(), []
        page.goto(f"{real.ap.base}/incidents/")
        page.fill("[name=username]", USERS[1])
        page.fill("[name=password]", "password")
        page.press("[name=password]", "Enter")
        page.wait_for_url(f"{real.ap.base}/incidents/")
        page.on("console", lambda message: problems.append(message.text))
        page.click(f"text={reference}")
        assert page.inner_text("#description").startswith("<script>")
        page.click("text=Block at this service")
        page.click("button:text-is('Approve')")
        assert page.inner_text("#state") == "Reported (1 of 2 approvals)"

        assert "\nstate: approved" not in incident("officer", "show", reference, "--officer").stdout
        assert "\nstate: approved" in incident("officer", "approve", reference).stdout
        assert f"id: {login.upstream_id}" in incident("idp", "redeem", reference).stdout
        assert incident("idp", "close", reference, "--outcome", "suspended").exit_code == 0
        assert "outcomes: suspended" in incident("sp", "list").stdout
        assert "has blocked the account" in real.attempt().text
        assert incident("sp", "unblock", reference).exit_code == 0
        assert real.log_in().name_id == login.name_id

        page.click("nav >> text=History")
        page.click(f"text={reference}")
        assert page.inner_text("#outcome") == "Suspended"
        assert (login.upstream_id in page.content(), problems) == (False, [])
        page.close()

        ids = tmp_path / "users.txt"
        ids.write_text(login.upstream_id)
        assert incident("idp", "erase", "--file", ids).exit_code == 0
        assert run("records", "retain", real.ap.path).exit_code == 0
        assert real.ap.reverse(login.name_id, real.sp.entity_id) is None
