"""A solver that dies, hangs or prints spoils no other run; and plugins are ordinary Python."""

import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest
from helpers import assert_same_tables, read

from mmvbench.runner import sandbox

SPEC = """trials: 3
problem: {m: 20, n: 30, L: 3}
sweep: {k: [2, 3]}
solvers: [M-OMP, mine]
figures: []
"""
RUN = "run s.yaml --plugin p.py --out out"


def plugin(body, top="", spec=SPEC):
    Path("s.yaml").write_text(spec)
    Path("p.py").write_text(
        f"import ctypes, os, random, runpy, signal, sys, time, numpy as np, mmvbench\n{top}\n"
        f"@mmvbench.register_solver\ndef mine(A, Y, k, rng, wait: float = 0):\n    {body}\n"
        "    return mmvbench.solve(A, Y, k).X\n"
    )


def mine(folder="out"):
    return read(f"{folder}/trials.csv").query("solver == 'mine'")


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
@pytest.mark.parametrize(
    ("death", "cause", "jobs"),
    [
        ("os.kill(os.getpid(), signal.SIGKILL)", "lack of memory (SIGKILL)", 2),
        ("os._exit(0)", "called exit (0)", 1),
        ("ctypes.string_at(0)", "segmentation fault (SIGSEGV)", 2),
    ],
)
def test_a_dying_solver_fails_only_its_own_runs(cli, death, cause, jobs):
    plugin(f"k == 3 and {death}")
    output = cli(f"{RUN} --jobs {jobs}", status=1)
    assert "mine failed in 3 runs, first at k = 3, trial 0" in output
    trials = read("out/trials.csv")
    assert (trials.status == "failed").tolist() == [False] * 9 + [True] * 3
    assert all(cause in failure for failure in trials.failure.dropna())
    assert "3 solver runs to do, 9 reused" in cli(RUN, status=1)


def test_a_death_in_a_batch_loses_no_other_result(cli):
    spec = SPEC.replace("trials: 3", "trials: 40")
    plugin("rng.random() < 0.1 and os._exit(1)", spec=spec)
    cli(RUN, status=1)
    plugin("assert rng.random() >= 0.1", spec=spec)
    cli("run s.yaml --plugin p.py --out raised --jobs 0", status=1)
    assert 0 < (mine().status == "failed").sum() < 20
    assert_same_tables("out", "raised", but=["failure"])


def test_a_solver_that_holds_the_gil_is_cut_off(cli):
    plugin("k == 3 and sum(range(10**13))", spec=SPEC.replace("figures: []", "timeout: 0.3"))
    cli(RUN)
    assert mine().status.tolist() == ["converged"] * 3 + ["timeout"] * 3
    assert read("out/summary.csv").timed_out.tolist() == [0, 0, 0, 3]
    assert 'p.py", line 5 in mine' in Path("out/solvers.log").read_text()
    assert "0 solver runs to do" in cli(RUN)


def test_slow_runs_are_spread_and_named_and_quick_ones_batched(cli, monkeypatch):
    sizes, start = [], sandbox.Sandbox.start
    monkeypatch.setattr(
        sandbox.Sandbox,
        "start",
        lambda box, batch, assets: sizes.append((box, len(batch))) or start(box, batch, assets),
    )
    monkeypatch.setattr("mmvbench.cli.terminal._LONG", 0)
    slow = (
        "trials: 1\nproblem: {m: 9, n: 9, L: 1, k: 1}\n"
        "sweep: {wait: [0.2, 0.21, 0.22]}\nsolvers: [mine]\nfigures: []"
    )
    plugin("time.sleep(wait)", spec=slow)
    assert "s: mine, wait = 0.2" in cli(f"{RUN} --jobs 2")
    assert [size for _, size in sizes] == [1, 1, 1]
    assert len({box for box, _ in sizes}) == 2
    plugin("pass")
    cli(f"{RUN} --trials 100")
    assert max(size for _, size in sizes) > 1


def test_printing_goes_to_a_log(cli):
    plugin("print('from Python', k); os.write(2, b'from C\\n')", top="print('loading')")
    output = cli(RUN)
    log = Path("out/solvers.log").read_text()
    assert "solvers.log" in output
    for text in ("from Python 3", "from C", "loading", "[printed by mine, k = 2, trial 1]"):
        assert text in log
        assert text not in output


def test_a_closed_pipe_fails_no_trial(cli):
    plugin("print('x' * 10**5)")
    nobody, pipe = os.pipe()
    os.close(nobody)
    done = subprocess.run(
        [sys.executable, "-m", "mmvbench", *RUN.split()], stdout=pipe, stderr=pipe
    )
    os.close(pipe)
    assert (done.returncode, set(mine().status)) == (0, {"converged"})


def test_global_random_numbers_follow_the_seed(cli):
    plugin("Y = Y * np.random.rand() * random.random()")
    cli(f"{RUN} --jobs 2")
    cli("run s.yaml --plugin p.py --out again --jobs 0")
    assert_same_tables("out", "again")
    assert mine().rel_error.nunique() == 6


LOADERS = {
    "a folder without __init__": ("from lib import helper", "helper.GAIN"),
    "late and by name": ("", "__import__('lib.' + 'helper').helper.GAIN"),
    "from another path": (
        "sys.path.insert(0, os.path.abspath('lib'))\nimport helper",
        "helper.GAIN",
    ),
    "run as a script": ("", "runpy.run_path('lib/helper.py')['GAIN']"),
    "read as data": ("", "float(open('lib/helper.py').read().split()[-1])"),
}


@pytest.mark.parametrize(("top", "gain"), LOADERS.values(), ids=LOADERS)
def test_an_edited_helper_is_noticed_however_it_was_loaded(cli, top, gain, monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    plugin(f"Y = {gain} * Y", top)
    Path("lib").mkdir()
    for value, due in (("1.0", 12), ("0.5", 6), ("0.5", 0)):
        Path("lib/helper.py").write_text(f"GAIN = {value}\n")
        Path("lib/unused.py").write_text(f"not Python {due}")
        assert f"{due} solver runs to do" in cli(f"{RUN} --jobs 1")
        assert mine().rel_error.tolist() == pytest.approx([1 - float(value)] * 6, abs=1e-9)


def test_a_copied_project_is_checked_against_its_own_files(cli, monkeypatch):
    Path("first").mkdir()
    monkeypatch.chdir("first")
    plugin("Y = helper.GAIN * Y", "import helper")
    Path("helper.py").write_text("GAIN = 1")
    cli(f"{RUN} --jobs 0")
    monkeypatch.chdir(shutil.copytree(".", "../second"))
    assert "0 solver runs to do" in cli(f"{RUN} --jobs 0")
    Path("helper.py").write_text("GAIN = 2")
    assert "6 solver runs to do" in cli(f"{RUN} --jobs 0")


def test_a_timeout_is_tried_again_once_its_helper_is_mended(cli):
    plugin("import helper; time.sleep(helper.WAIT)", spec=SPEC + "timeout: 0.2")
    for wait, status in ((60, "timeout"), (0, "converged")):
        Path("helper.py").write_text(f"WAIT = {wait}")
        cli(f"{RUN} --trials 1")
        assert set(mine().status) == {status}


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_a_compiled_module(cli):
    plugin("Y = fast.GAIN * Y", "import fast")
    for gain, due in ((1, 12), (2, 6)):
        Path("fast.c").write_text(
            '#include <Python.h>\nstatic PyModuleDef d = {PyModuleDef_HEAD_INIT, "fast"};\n'
            "PyMODINIT_FUNC PyInit_fast(void) { PyObject *m = PyModule_Create(&d);\n"
            f'PyModule_AddIntConstant(m, "GAIN", {gain}); return m; }}'
        )
        Path("fast.so").unlink(missing_ok=True)
        include = sysconfig.get_paths()["include"]
        if subprocess.run(
            ["cc", "-shared", "-fPIC", "-I", include, "fast.c", "-o", "fast.so"]
        ).returncode:
            pytest.skip("cannot build an extension module here")
        assert f"{due} solver runs to do" in cli(f"{RUN} --jobs 1")
        assert mine().rel_error.max() == pytest.approx(gain - 1, abs=1e-9)


def test_two_plugins_with_different_helpers_of_one_name(cli):
    for folder in "ab":
        Path(folder).mkdir()
        Path(folder, f"{folder}.py").write_text("import helper")
        Path(folder, "helper.py").write_text(f"NAME = '{folder}'")
    assert "called helper.py" in cli("list --plugin a/a.py --plugin b/b.py", status=2)
