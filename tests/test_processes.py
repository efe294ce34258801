"""Real processes: workers, signals, a full disk, entry points, and a Dask cluster on loopback."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import psutil
import pytest
from helpers import assert_same_tables, planted, read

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
# While the file `gate` exists, each process stops in its fifth call, and says that it has.
PLUGIN = """
import itertools, os, pathlib, time
import numpy as np
import mmvbench
from beside import FOLDER

calls = itertools.count(1)

@mmvbench.register_solver
def gated(A, Y, k, rng):
    if next(calls) == 5:
        while pathlib.Path(FOLDER, "gate").exists():
            pathlib.Path(FOLDER, f"{os.getpid()}.waiting").touch()
            time.sleep(0.02)
    return np.linalg.pinv(A) @ Y * rng.random()
"""
RUN = "run spec.yaml --plugin gated.py --out"


@pytest.fixture
def start():
    """Starts Python in the background. Whatever is left is killed after the test."""
    with ExitStack() as stack:

        def popen(line, **options):
            process = subprocess.Popen(
                [sys.executable, "-m", *line.split()],
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                text=True,
                start_new_session=True,
                **options,
            )
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        yield popen


@pytest.fixture
def _unbroken(cli):
    A, Y, _ = planted(20, 30, 3, 2)
    np.savez("d.npz", A=A, Y=Y)
    Path("spec.yaml").write_text(SPEC)
    Path("gated.py").write_text(PLUGIN)
    Path("beside.py").write_text(f"FOLDER = {str(Path.cwd())!r}")
    cli(f"{RUN} unbroken --jobs 1")


def wait_for(condition):
    deadline = time.monotonic() + 90
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return value


def finish(process, status=0):
    output = process.communicate(timeout=120)[0]
    assert process.returncode == status, output
    assert "Traceback" not in output
    return output


def both_workers_waiting():
    return len(list(Path().glob("*.waiting"))) == 2


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.usefixtures("_unbroken")
def test_two_workers_give_the_same_tables_on_one_thread_each(start):
    finish(start(f"mmvbench {RUN} out --jobs 2", env=os.environ | {"OPENBLAS_NUM_THREADS": "2"}))
    assert_same_tables("out", "unbroken")
    (machine,) = json.loads(Path("out/manifest.json").read_text())["machines"]
    assert {blas["num_threads"] for blas in machine["blas"]} == {1}


@posix
@pytest.mark.usefixtures("_unbroken")
@pytest.mark.parametrize(("how", "status"), [("ctrl-c", 130), ("kill", -9), ("kill a worker", 1)])
def test_an_interrupted_run_resumes_and_leaves_no_workers(cli, start, how, status):
    Path("gate").touch()
    run = start(f"mmvbench {RUN} out --jobs 2")
    wait_for(both_workers_waiting)
    children = psutil.Process(run.pid).children(recursive=True)
    assert "another run is using" in cli(f"{RUN} out", status=2)
    if how == "ctrl-c":
        os.killpg(run.pid, signal.SIGINT)
    else:
        os.kill(
            run.pid if how == "kill" else int(next(Path().glob("*.waiting")).stem), signal.SIGKILL
        )
    finish(run, status)
    wait_for(lambda: all(map(is_gone, children)))
    assert not list(Path("out").glob("*.csv"))

    Path("gate").unlink()
    assert "36 solver runs to do, 12 reused" in cli(f"{RUN} out --jobs 1")
    assert_same_tables("out", "unbroken")


@posix
@pytest.mark.usefixtures("_unbroken")
def test_a_full_disk_loses_nothing(cli, start):
    import resource

    def fill_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (150_000, 150_000))

    output = finish(start(f"mmvbench {RUN} out --jobs 1", preexec_fn=fill_disk), status=1)
    assert "trials.sqlite" in output
    assert ", 0 reused" not in cli(f"{RUN} out --jobs 1")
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
    for factor, jobs in ((1, 2), (0.25, 1)):
        Path("site/theirs.py").write_text(
            "import mmvbench, numpy\n@mmvbench.register_solver('Theirs')\n"
            f"def f(A, Y, k): return {factor} * numpy.linalg.solve(A, Y)"
        )
        finish(start(f"mmvbench run spec.yaml --out out --jobs {jobs}", env=environment))
        assert read("out/trials.csv")["rel_error"].tolist() == pytest.approx([1 - factor] * 2)


@pytest.mark.usefixtures("_unbroken")
def test_a_cluster_gives_the_same_tables_even_if_a_worker_is_killed(cli, start, tmp_path_factory):
    # The workers run elsewhere, so the plugin and the data must travel.
    elsewhere = tmp_path_factory.mktemp("cluster")
    local = "--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0"
    start(f"distributed.cli.dask_scheduler {local} --port 0 --scheduler-file s.json", cwd=elsewhere)
    found = elsewhere / "s.json"
    wait_for(lambda: found.exists() and found.read_text().rstrip().endswith("}"))
    address = json.loads(found.read_text())["address"]
    worker = f"distributed.cli.dask_worker {address} {local} --nthreads 1 --no-nanny"
    workers = [start(worker, cwd=elsewhere) for _ in range(2)]

    Path("gate").touch()
    run = start(f"mmvbench {RUN} out --scheduler {address}")
    wait_for(both_workers_waiting)
    workers[0].kill()
    Path("gate").unlink()
    finish(run)
    assert_same_tables("out", "unbroken")
    assert json.loads(Path("out/manifest.json").read_text())["machines"][0]["host"]

    # The surviving worker still holds the old plugin.
    Path("gated.py").write_text(PLUGIN.replace("rng.random()", "0"))
    cli(f"{RUN} out --scheduler {address}")
    assert read("out/trials.csv").query("solver == 'gated'")["residual"].tolist() == pytest.approx(
        [1] * 24
    )
