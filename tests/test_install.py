"""What `make install` does with the environment that it finds. Nothing is downloaded."""

import importlib.util
import re
import subprocess
import sys
import tomllib
import venv

import pytest
from helpers import ROOT


@pytest.fixture
def script(monkeypatch):
    """With a pip that only notes its calls, in environments that are made without a real one."""
    spec = importlib.util.spec_from_file_location("install", ROOT / "tools" / "install.py")
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    module.installs, module.fails = [], False

    def check_call(command):
        if command[2] == "venv":
            return environment(command[3])
        if module.fails:
            raise subprocess.CalledProcessError(1, command)
        return module.installs.append(command[-1])

    monkeypatch.setattr(subprocess, "check_call", check_call)
    return module


def environment(folder):
    venv.create(folder, symlinks=True)
    (packages,) = (ROOT / folder).glob("lib/*/site-packages")
    (packages / "pip.py").touch()


def test_it_asks_for_the_python_that_the_package_needs(script):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert project["requires-python"] == ">={}.{}".format(*script.OLDEST)


def test_an_old_python_is_told_so_and_leaves_nothing(script, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "version_info", (3, 10, 4))
    with pytest.raises(SystemExit, match=re.escape("needs Python 3.11 or later, and this is 3.10")):
        script.install(tmp_path / "env", ["."])
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("flaw", [None, "killed", "no interpreter", "too old"])
def test_only_an_environment_that_works_is_kept(script, tmp_path, flaw):
    environment(tmp_path)
    (tmp_path / "theirs").touch()
    if flaw == "killed":
        (tmp_path / script.UNFINISHED).touch()
    elif flaw:
        (tmp_path / "bin" / "python").unlink()
    if flaw == "too old":  # so that it fails the test of its version
        (tmp_path / "bin" / "python").write_text("#!/bin/sh\nexit 1\n")
        (tmp_path / "bin" / "python").chmod(0o755)
    script.install(tmp_path, ["."])
    assert script.installs == ["."]
    assert script.works(tmp_path)
    assert (tmp_path / "theirs").exists() == (flaw is None)


def test_packages_without_pip_are_not_thrown_away(script, tmp_path, monkeypatch):
    environment(tmp_path)
    (theirs := tmp_path / "lib" / "theirs-1.dist-info").mkdir()
    monkeypatch.setattr(script, "succeeds", lambda folder, *arguments: arguments[0] == "-c")
    with pytest.raises(SystemExit, match="no pip"):
        script.install(tmp_path, ["."])
    assert theirs.exists()


@pytest.mark.parametrize("was_there", [False, True])
def test_a_failure_removes_only_what_it_made(script, tmp_path, was_there):
    if was_there:
        environment(tmp_path / "env")
    script.fails = True
    with pytest.raises(subprocess.CalledProcessError):
        script.install(tmp_path / "env", ["."])
    assert (tmp_path / "env").exists() == was_there
