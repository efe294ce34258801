"""Damaged, locked and unfinished folders, and the memory that there really is."""

import errno
import sqlite3
import tempfile
from pathlib import Path

import pytest

from mmvbench import memory
from mmvbench.runner.storage.store import open_store

SPEC = "trials: 60\nproblem: {m: 20, n: 30, L: 3, k: 2}\nsolvers: [M-OMP]\nfigures: []"


def test_a_folder_in_use_is_refused(run_spec):
    with open_store(Path("out"), fresh=False):
        assert "another run is using" in run_spec(SPEC, "--fresh", status=2)
    run_spec(SPEC)


def test_fresh_mends_damage_on_any_page(run_spec):
    run_spec(SPEC)
    store = Path("out/trials.sqlite")
    whole = store.read_bytes()
    for start in range(0, len(whole), 4096):
        store.write_bytes(whole[:start] + b"\xff" * 4096 + whole[start + 4096 :])
        assert "0 reused" in run_spec(SPEC, "--fresh", "--trials", 1)
    for damaged in (whole[: len(whole) // 2 + 7], whole.replace(b'"status"', b"\xff" * 8)):
        store.write_bytes(damaged)
        assert "--fresh" in run_spec(SPEC, status=2)
        run_spec(SPEC, "--fresh")


def test_a_disk_without_locks_is_not_blamed_on_another_run(run_spec, monkeypatch):
    def refuse(*_, **__):
        error = sqlite3.OperationalError("database is locked")
        error.sqlite_errorname = "SQLITE_BUSY"
        raise error

    class WithoutLocks(sqlite3.Connection):
        execute = executescript = refuse

    monkeypatch.setattr(sqlite3, "connect", lambda path, **_: WithoutLocks(path))
    assert "cannot be locked" in run_spec(SPEC, status=2)


def test_a_read_only_folder(run_spec, monkeypatch):
    """Simulated, since the superuser may write anywhere."""

    def refuse(**_):
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr(tempfile, "TemporaryFile", refuse)
    assert "cannot write in out: Read-only file system" in run_spec(SPEC, status=2)


def test_plot_and_report_say_that_the_latest_run_did_not_end(run_spec, cli):
    cut_short = (SPEC, "--fresh", "--scheduler", "no://where")
    run_spec(*cut_short, status=2)
    assert "did not end" in cli("report out", status=2)
    run_spec(SPEC)
    assert "did not end" not in cli("plot out")
    run_spec(*cut_short, status=2)
    assert "did not end" in cli("plot out")
    assert "did not end" in cli("report out")
    assert "did not end" in Path("out/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("own", "limits"),
    [
        ("0::/jobs/7", {"jobs/7/memory.max": "max", "jobs/memory.max": 2**28}),
        ("0::/", {"memory.max": 2**28}),
        ("5:cpu:/x\n4:memory:/docker/x", {"memory/memory.limit_in_bytes": 2**28}),
    ],
)
def test_a_containers_limit_counts(own, limits, run_spec, monkeypatch, request):
    for name, value in {"own": own, **limits}.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(f"{value}\n")
    monkeypatch.setattr(memory, "_GROUPS", Path())
    monkeypatch.setattr(memory, "_OWN_GROUPS", Path("own"))
    memory.memory_limit.cache_clear()
    request.addfinalizer(memory.memory_limit.cache_clear)
    output = run_spec(SPEC.replace("m: 20, n: 30", "m: 4000, n: 4000"), status=2)
    assert "this container or job has 0.2 GiB" in output
