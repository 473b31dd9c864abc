import stat

import pytest

from tests.support.peers import name_id
from tests.support.sites import run


def test_a_moved_site_keeps_its_hashed_ids_and_the_old_file_takes_no_more(ap, postgresql):
    before, running = ap.login().hashed_id, ap.application
    url = postgresql.new_database()
    assert run("database", "move", ap.path, url).exit_code == 0
    assert ap.application is running
    assert ap.login(subject=name_id("newcomer")).status[0] == "Responder"
    assert "has moved" in run("check", ap.path).output
    ap.configure("site.yaml", database=url)
    assert (ap.login().hashed_id, ap.reverse(before).issuer) == (before, ap.idp.entity_id)
    assert run("check", ap.path).exit_code == 0


def test_nothing_is_moved_onto_a_database_in_use(ap, postgresql, tmp_path):
    other = type(ap)(tmp_path / "other")
    other.move_to(postgresql)
    assert "not empty" in run("database", "move", ap.path, other.postgresql_url).output
    assert ap.login().status == other.login().status == ["Success"]


@pytest.mark.parametrize(
    "url",
    [
        "postgresql://ap:s3cret@127.0.0.1:1/ap",
        "postgresql://ap:s3cret%@[",
        "postgresql://127.0.0.1:1/s3cret@db/ap",
    ],
)
def test_a_wrong_url_is_explained_without_its_password(ap, url):
    ap.configure("site.yaml", database=url)
    output = run("check", ap.path).output
    assert ("PostgreSQL" in output, "s3cret" in output) == (True, False)


def test_an_empty_database_does_not_pass_for_the_sites(ap, postgresql):
    ap.configure("site.yaml", database=postgresql.new_database())
    assert "is missing" in run("check", ap.path).output


def test_a_backup_restores(each_database, ap, postgresql, tmp_path, monkeypatch):
    monkeypatch.setattr("satosa_plugins.storage.copying.ROWS_AT_ONCE", 2)
    issued = [ap.login(subject=name_id(f"user{number}")).hashed_id for number in range(5)]
    backup = tmp_path / "backup"
    assert run("database", "backup", ap.path, backup).exit_code == 0
    assert stat.S_IMODE(backup.stat().st_mode) == 0o600
    assert "exists already" in run("database", "backup", ap.path, backup).output
    assert "not empty" in run("database", "restore", ap.path, backup).output
    new = postgresql.new_database() if ap.postgresql_url else "sqlite:///data/new.sqlite3"
    ap.configure("site.yaml", database=new)
    assert run("database", "restore", ap.path, ap.path / "site.yaml").exit_code == 1
    assert run("database", "restore", ap.path, backup).exit_code == 0
    assert [ap.reverse(each).name_id.value for each in issued] == [f"user{n}" for n in range(5)]
    assert ap.login(subject=name_id("user3")).hashed_id == issued[3]
