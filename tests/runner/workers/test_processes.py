"""Real processes: workers, signals, a full disk, entry points, and a Dask cluster on loopback."""

import json
import os
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from helpers import assert_same_tables, is_gone, planted, read, wait_for

from mmvbench.runner import plugins
from mmvbench.runner.workers import cluster

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")

SPEC = """
name: long
trials: 12
solvers: [{name: BMStoIHT, max_iter: 30}, gated]
figures: []
studies:
  - {name: made, problem: {m: 20, n: 30, L: 3, k: 2, noise: 0.01}}
  - {name: read, problem: {kind: file, A: 'd.npz:A', Y: 'd.npz:Y', k: 2}}
"""
# While the file `gate` exists, each process stops in its fifth call, and says that it has. With
# the file `hold`, it then keeps the GIL. With the file `breed`, it first starts processes.
PLUGIN = """
import itertools, os, pathlib, subprocess, time
import numpy as np
import mmvbench
from beside import FOLDER

calls = itertools.count(1)

@mmvbench.register_solver
def gated(A, Y, k, rng):
    if next(calls) == 5:
        if pathlib.Path(FOLDER, "breed").exists():
            [subprocess.Popen(["sleep", "99"], start_new_session=new) for new in (0, 1)]
            os.fork() or time.sleep(99) or os._exit(0)
        while pathlib.Path(FOLDER, "gate").exists():
            pathlib.Path(FOLDER, f"{os.getpid()}.waiting").touch()
            time.sleep(0.02)
            pathlib.Path(FOLDER, "hold").exists() and sum(range(10**13))
    return np.linalg.pinv(A) @ Y * rng.random()
"""
RUN = "run spec.yaml --plugin gated.py --out"


def kill_tree(process):
    with suppress(psutil.NoSuchProcess):
        for child in psutil.Process(process.pid).children(recursive=True):
            with suppress(psutil.NoSuchProcess):
                child.kill()
    process.kill()


@pytest.fixture
def start():
    """Starts Python in the background. Whatever is left is killed after the test."""
    with ExitStack() as stack:

        def popen(line, **options):
            if os.name == "posix":  # a shell starts its background jobs with Ctrl-C ignored
                options.setdefault(
                    "preexec_fn", lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
                )
            process = subprocess.Popen(
                [sys.executable, "-m", *line.split()],
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                text=True,
                start_new_session=True,
                **options,
            )
            stack.enter_context(process)
            stack.callback(kill_tree, process)
            return process

        yield popen


@pytest.fixture
def _unbroken(cli):
    A, Y, _ = planted(20, 30, 3, 2)
    np.savez("d.npz", A=A, Y=Y)
    Path("spec.yaml").write_text(SPEC)
    Path("gated.py").write_text(PLUGIN)
    Path("beside.py").write_text(f"FOLDER = {str(Path.cwd())!r}")
    cli(f"{RUN} unbroken --jobs 0")


def finish(process, status=0):
    output = process.communicate(timeout=120)[0]
    assert process.returncode == status, output
    assert "Traceback" not in output
    return output


def both_workers_waiting():
    return len(list(Path().glob("*.waiting"))) == 2


@posix
@pytest.mark.usefixtures("_unbroken")
@pytest.mark.parametrize(("how", "status"), [("ctrl-c", 130), ("kill", -9), ("term", 143)])
def test_an_interrupted_run_resumes_and_leaves_no_workers(cli, start, how, status):
    Path("gate").touch()
    Path("hold").touch()
    if how == "term":
        Path("breed").touch()
    run = start(f"mmvbench {RUN} out --jobs 2")
    wait_for(both_workers_waiting)
    children = psutil.Process(run.pid).children(recursive=True)
    if how == "ctrl-c":
        assert "another run is using" in cli(f"{RUN} out", status=2)
        os.killpg(run.pid, signal.SIGINT)
    else:
        run.send_signal(signal.SIGKILL if how == "kill" else signal.SIGTERM)
    finish(run, status)
    wait_for(lambda: all(map(is_gone, children)))
    assert not list(Path("out").glob("*.csv"))

    Path("gate").unlink()
    Path("breed").unlink(missing_ok=True)
    assert ", 0 reused" not in cli(f"{RUN} out --jobs 0")
    assert_same_tables("out", "unbroken")


@posix
@pytest.mark.usefixtures("_unbroken")
def test_a_full_disk_loses_nothing(cli, start):
    import resource

    def fill_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (150_000, 150_000))

    output = finish(start(f"mmvbench {RUN} out --jobs 0", preexec_fn=fill_disk), status=1)
    assert "trials.sqlite" in output
    assert ", 0 reused" not in cli(f"{RUN} out --jobs 0")
    assert_same_tables("out", "unbroken")


def test_a_failed_write_leaves_the_old_table_whole(tmp_path):
    from mmvbench.files.results import write_csv

    def rows():
        yield {"a": 2}
        raise OSError("No space left on device")

    path = write_csv(tmp_path / "t.csv", ["a"], [{"a": 1}])
    with pytest.raises(OSError, match="No space"):
        write_csv(path, ["a"], rows())
    assert [file.read_text() for file in tmp_path.iterdir()] == ["a\n1\n"]


@pytest.mark.usefixtures("cli")
def test_a_solver_from_an_installed_package(start):
    info = Path("site/theirs-1.0.dist-info")
    info.mkdir(parents=True)
    (info / "METADATA").write_text("Name: theirs\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[mmvbench.plugins]\ntheirs = theirs\n")
    Path("spec.yaml").write_text(
        "trials: 2\nproblem: {m: 9, n: 9, L: 2, k: 2}\nsolvers: [Theirs]\nfigures: []"
    )
    environment = os.environ | {"PYTHONPATH": str(Path("site").resolve())}
    for factor, jobs in ((1, 2), (0.25, 0)):
        Path("site/theirs.py").write_text(
            "import mmvbench, numpy\n@mmvbench.register_solver('Theirs')\n"
            f"def f(A, Y, k): return {factor} * numpy.linalg.solve(A, Y)"
        )
        finish(start(f"mmvbench run spec.yaml --out out --jobs {jobs}", env=environment))
        assert read("out/trials.csv")["rel_error"].tolist() == pytest.approx([1 - factor] * 2)


@pytest.mark.usefixtures("_unbroken")
def test_a_cluster_gives_the_same_tables_whatever_dies(cli, start, tmp_path_factory):
    # The workers run elsewhere, so the plugin and the data must travel.
    elsewhere = tmp_path_factory.mktemp("cluster")
    local = "--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0"
    start(f"distributed.cli.dask_scheduler {local} --port 0 --scheduler-file s.json", cwd=elsewhere)
    found = elsewhere / "s.json"
    wait_for(lambda: found.exists() and found.read_text().rstrip().endswith("}"))
    address = json.loads(found.read_text())["address"]
    worker = f"distributed.cli.dask_worker {address} {local} --nthreads 2"
    workers = [start(f"{worker} {nanny}", cwd=elsewhere) for nanny in ("--no-nanny", "--nanny")]

    def kill_one():
        try:
            wait_for(both_workers_waiting)
            workers[0].kill()
        finally:
            Path("gate").unlink()

    Path("gate").touch()
    with ThreadPoolExecutor() as aside:
        killing = aside.submit(kill_one)
        assert "Traceback" not in cli(f"{RUN} out --scheduler {address}")
    killing.result()
    assert_same_tables("out", "unbroken")
    assert json.loads(Path("out/manifest.json").read_text())["machines"][0]["host"]

    # The surviving worker has seen the old plugin. This one dies on the recorded data.
    Path("gated.py").write_text(
        PLUGIN.replace("rng.random()", "(0 if abs(A.sum() - SUM) > 1e-9 else os._exit(0))")
        + f"SUM = {np.load('d.npz')['A'].sum()}"
    )
    cli(f"{RUN} out --scheduler {address} --trials 1", status=1)
    gated = read("out/trials.csv").query("solver == 'gated'")
    assert gated["residual"].tolist() == pytest.approx([1, np.nan], nan_ok=True)
    assert gated["failure"].dropna().tolist() == ["its process called exit (0)"]


@pytest.mark.usefixtures("cli")
def test_a_worker_without_the_plugins_disk_gets_them_from_dask(monkeypatch):
    Path("project/lib").mkdir(parents=True)
    Path("project/p.py").write_text("def late(): import lib.helper")
    Path("project/lib/helper.py").write_text("GAIN = 1")
    plugins.activate([plugin := plugins.read_plugin(Path("project/p.py"))])
    client = SimpleNamespace(id="1", upload_file=lambda file, load: shutil.copy(file, "."))
    parcel = cluster._ship([plugin], client)
    assert cluster._unpacked(parcel) == [plugin]

    shutil.rmtree("project")
    monkeypatch.setattr("distributed.get_worker", lambda: SimpleNamespace(local_directory="."))
    (unpacked,) = cluster._unpacked(parcel)
    assert plugins.read_plugin(unpacked.path).digest == plugin.digest
    assert (unpacked.path.parent / "lib" / "helper.py").read_text() == "GAIN = 1"
