"""The same solver gets the same time however it is run. No test here measures one."""

import json
import os
import platform
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from helpers import is_gone, wait_for
from plugged import ONCE, RUN, mine, plugin
from threadpoolctl import threadpool_info

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX processes")


def command(line, **environment):
    """In a process of its own, which then starts its own fork server."""
    done = subprocess.run(
        [sys.executable, "-m", "mmvbench", *line.split()],
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr


def test_a_first_call_for_each_shape_counts_towards_no_timeout(cli):
    spec = (
        "trials: 2\nproblem: {m: 9, n: 9, k: 1}\nsweep: {L: [1, 2]}\nsolvers: [mine]\nfigures: []"
    )
    compiles = "Y.shape in ready or ready.append(Y.shape) or time.sleep(0.6)"
    plugin(compiles, "ready = []", spec + "\ntimeout: 0.5")
    cli(f"{RUN} --jobs 1")
    assert set(mine().status) == {"converged"}


@pytest.mark.parametrize("late", ["import slow", "kernel(1)"])
def test_a_run_that_imports_or_compiles_is_timed_again(cli, late):
    """The warm-up has three iterations, and does not get so far."""
    Path("slow.py").write_text("import time; time.sleep(0.6)")
    Path("s.yaml").write_text(ONCE + "timeout: 0.5")
    Path("p.py").write_text(
        "import mmvbench, numba\nkernel = numba.njit(lambda x: x)\n"
        "@mmvbench.register_solver\ndef mine(A, Y, k, max_iter=9):\n"
        f"    print('call', max_iter)\n    if max_iter > 3: {late}\n"
        "    return mmvbench.solve(A, Y, k).X"
    )
    cli(f"{RUN} --jobs 1")
    assert set(mine().status) == {"converged"}
    assert Path("out/solvers.log").read_text().count("call 9") == 2


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="needs glibc's allocator")
@pytest.mark.usefixtures("cli")
@pytest.mark.parametrize("jobs", [0, 1])
def test_threads_and_the_allocator_do_not_depend_on_the_environment(jobs):
    import sklearn  # noqa: F401 (for its OpenMP, which loads much faster alone)

    openmp = next(pool["filepath"] for pool in threadpool_info() if pool["user_api"] == "openmp")
    Path("late.py").write_text(f"import ctypes; ctypes.CDLL({openmp!r})")
    child = "import numpy, threadpoolctl as t; print(t.threadpool_info()[0]['num_threads'])"
    probe = f"""
import functools, json, numba, resource, subprocess, threadpoolctl
numba.set_num_threads(2)
os.environ["OMP_NUM_THREADS"] = "2"
@functools.cache
def in_a_child():
    return int(subprocess.check_output([sys.executable, "-c", {child!r}]))
def probe():
    import late
    faults = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    for _ in range(50):
        np.ones(10**5) + np.ones(10**5)
    faults = resource.getrusage(resource.RUSAGE_SELF).ru_minflt - faults
    threads = [pool["num_threads"] for pool in threadpoolctl.threadpool_info()]
    threads += [numba.get_num_threads()]
    threads += [in_a_child()]
    json.dump([faults, threads], open("seen.json", "w"))
"""
    plugin("probe()", probe, ONCE)
    many = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"], "2")
    command(f"{RUN} --jobs {jobs}", MALLOC_TRIM_THRESHOLD_="65536", **many)
    faults, threads = json.loads(Path("seen.json").read_text())
    assert set(threads) == {1}
    assert faults < 1000  # with Dask's setting, each of the 20,000 pages is fetched anew
    (machine,) = json.loads(Path("out/manifest.json").read_text())["machines"]
    assert {blas["num_threads"] for blas in machine["blas"]} == {1}


STARTS = """
import subprocess
def start():
    children = [subprocess.Popen(["sleep", "99"], start_new_session=new) for new in (0, 1)]
    forked = os.fork() or time.sleep(99) or os._exit(0)
    print(forked, *(child.pid for child in children), file=open("pids", "a"), flush=True)
    time.sleep(99)
"""


def are_all_gone():
    pids = map(int, Path("pids").read_text().split())
    return all(map(is_gone, (psutil.Process(pid) for pid in pids if psutil.pid_exists(pid))))


@posix
@pytest.mark.usefixtures("short_grace")
def test_a_timeout_ends_all_that_the_solver_started(cli):
    plugin("start()", STARTS, ONCE + "timeout: 0.2")
    cli(f"{RUN} --jobs 1")
    assert set(mine().status) == {"timeout"}
    wait_for(are_all_gone, seconds=20)


@posix
@pytest.mark.usefixtures("cli")
def test_an_interruption_without_workers_ends_all_that_the_solver_started():
    plugin("start()", STARTS, ONCE)
    line = [sys.executable, "-m", "mmvbench", *RUN.split(), "--jobs", "0"]
    with subprocess.Popen(line, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as run:
        wait_for(lambda: Path("pids").exists() and Path("pids").read_text())
        run.send_signal(signal.SIGTERM)
    wait_for(are_all_gone, seconds=20)


POOLS = {
    "default": "concurrent.futures.ProcessPoolExecutor(1)",
    "spawn": "multiprocessing.get_context('spawn').Pool(1)",
    "loky": "loky.ProcessPoolExecutor(1)",
}


@pytest.mark.parametrize("pool", POOLS.values(), ids=POOLS)
def test_a_plugin_may_use_a_process_pool(cli, pool):
    top = "import concurrent.futures, loky, multiprocessing\ndef half(x): return x / 2"
    top += f"\ndef halved(Y):\n    with {pool} as pool: return next(iter(pool.map(half, [Y])))"
    plugin("Y = kept[0] if kept else kept.append(halved(Y)) or kept[0]", f"{top}\nkept = []", ONCE)
    cli(f"{RUN} --jobs 1")
    assert mine().rel_error.tolist() == pytest.approx([0.5])


@pytest.mark.usefixtures("cli")
def test_shadowing_files_a_long_temporary_folder_and_a_closed_pipe_fail_no_trial():
    """All at once, since a command of its own is slow to start."""
    for name in ("signal", "random", "select", "statistics", "sqlite3", "loky", "pandas", "six"):
        Path(f"{name}.py").write_text("raise SystemExit('shadowed')")
    Path("pylops.py").write_text("GAIN = 1")  # its own import of an installed name still wins
    plugin("print('x' * 10**5); Y = pylops.GAIN * Y", "import pandas, pylops, statistics", ONCE)
    (folder := Path("t" * 120).absolute()).mkdir()  # too long for a socket
    nobody, pipe = os.pipe()
    os.close(nobody)
    line = [sys.executable, "-m", "mmvbench", *RUN.split()]
    done = subprocess.run(line, env=os.environ | {"TMPDIR": str(folder)}, stdout=pipe, stderr=pipe)
    os.close(pipe)
    assert (done.returncode, set(mine().status)) == (0, {"converged"})
    assert mine().rel_error.tolist() == pytest.approx([0], abs=1e-9)
