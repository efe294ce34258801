"""An edit to mmvbench's own code is never served from the trials that were stored before it."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import read

import mmvbench
from mmvbench.runner.provenance import core_digest


@pytest.fixture
def package(tmp_path):
    """A copy that may be edited."""
    copy = tmp_path / "copy" / "mmvbench"
    shutil.copytree(Path(mmvbench.__file__).parent, copy, ignore=shutil.ignore_patterns("*.nb?"))
    return copy


def test_an_edit_in_any_folder_below_the_report_changes_the_digest(package, monkeypatch):
    monkeypatch.setattr(mmvbench, "__file__", str(package / "__init__.py"))
    one_of_each_folder = {file.parent: file for file in sorted(package.rglob("*.py"))}
    server = package / "solvers" / "matlab" / "server" / "mmvbench_serve.m"
    (package / "new_layer").mkdir()
    for file in (*one_of_each_folder.values(), server, package / "new_layer" / "new.py"):
        before = core_digest.__wrapped__()
        with file.open("a", encoding="utf-8") as stream:
            stream.write("# edited\n")
        is_presentation = file.relative_to(package).parts[0] in ("report", "cli")
        assert (core_digest.__wrapped__() == before) == is_presentation, file


def test_a_run_after_an_edit_gives_the_new_result(package, tmp_path):
    def error():
        command = [sys.executable, "-m", "mmvbench", "run", "spec.yaml", "--out", "out"]
        environment = os.environ | {"PYTHONPATH": str(package.parent)}
        subprocess.run([*command, "--jobs", "0"], cwd=tmp_path, env=environment, check=True)
        return read(tmp_path / "out" / "trials.csv").rel_error.item()

    spec = "{trials: 1, problem: {m: 20, n: 30, L: 2, k: 2}, solvers: [Oracle], figures: []}"
    (tmp_path / "spec.yaml").write_text(spec, encoding="utf-8")
    assert error() < 1e-12

    linalg = package / "numerics" / "linalg.py"
    with linalg.open("a", encoding="utf-8") as stream:
        stream.write("\nsolved = least_squares\nleast_squares = lambda B, Y: solved(B, Y) / 2\n")
    assert error() == pytest.approx(0.5)
