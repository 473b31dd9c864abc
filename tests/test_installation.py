"""The package works when installed, with no checkout to lean on."""

import shutil
import subprocess
import sys
import venv

import pytest

from tests.support.browser import Browser
from tests.support.processes import REPOSITORY, free_port, program, running


def call(*command, cwd):
    result = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def wheel(folder):
    call(sys.executable, "-m", "pip", "wheel", "--no-deps", "-q", REPOSITORY, cwd=folder)
    return next(folder.glob("*.whl"))


def git_url(folder):
    """A repository of the files as they are now, committed or not."""
    git = [program("git", "git"), "-c", "user.name=Test", "-c", "user.email=test@example.org"]
    copy = folder / "repository"
    shutil.copytree(
        REPOSITORY, copy, ignore=shutil.ignore_patterns(".*", "node_modules", "__pycache__")
    )
    for command in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Copy"]):
        call(*git, *command, cwd=copy)
    return f"git+{copy.as_uri()}"


@pytest.mark.parametrize("source", [wheel, git_url])
def test_an_installed_package_runs_outside_the_checkout(tmp_path, source):
    venv.create(tmp_path / "venv", symlinks=True)
    pip = [sys.executable, "-m", "pip", "--python", tmp_path / "venv/bin/python"]
    locked = ["-c", REPOSITORY / "requirements.lock"]
    # uv brings what pyproject.toml declares in a tenth of pip's time. pip then judges it.
    uv = [sys.executable, "-m", "uv", "pip", "install", "--python", tmp_path / "venv/bin/python"]
    call(*uv, "-q", *locked, "-r", REPOSITORY / "pyproject.toml", cwd=tmp_path)
    install = ["install", "-q", "--no-compile", *locked]
    call(*pip, *install, source(tmp_path), cwd=tmp_path)
    shutil.rmtree(tmp_path / "repository", ignore_errors=True)

    command, port = tmp_path / "venv/bin/satosa-ap", free_port()
    url = f"http://127.0.0.1:{port}"
    call(command, "init", "site", "--base-url", url, "--key-bits", 2048, cwd=tmp_path)
    serve = [command, "serve", "site", "--bind", f"127.0.0.1:{port}"]
    with running(serve, ("127.0.0.1", port), tmp_path / "log", cwd=tmp_path):
        assert "has no SAMLRequest" in Browser().get(f"{url}/idp/sso/redirect").text
    assert "names no one" in call(command, "demo", "--walk", "proxy", cwd=tmp_path)
