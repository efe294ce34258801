"""A solver that dies, hangs or prints spoils no other run; and plugins are ordinary Python."""

import os
from pathlib import Path

import pytest
from helpers import assert_same_tables, read
from plugged import ONCE, RUN, SPEC, mine, plugin

from mmvbench.runner.workers import sandbox


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_a_dying_solver_fails_only_its_own_runs(cli):
    deaths = {
        "os.kill(os.getpid(), signal.SIGKILL)": "lack of memory (SIGKILL)",
        "os._exit(0)": "called exit (0)",
        "ctypes.string_at(0)": "segmentation fault (SIGSEGV)",
    }
    plugin(f"k > 2 and eval({list(deaths)}[k - 3])", spec=ONCE.replace("[2]", "[3, 4, 5, 2]"))
    output = cli(f"{RUN} --jobs 2", status=1)
    assert "mine failed in 3 runs, first at k = 3, trial 0" in output
    trials = read("out/trials.csv")
    assert (trials.status == "failed").tolist() == [False, True] * 3 + [False, False]
    for cause, failure in zip(deaths.values(), trials.failure.dropna(), strict=True):
        assert cause in failure
    assert "3 solver runs to do, 5 reused" in cli(f"{RUN} --jobs 1", status=1)


def test_a_death_in_a_batch_loses_no_other_result(cli):
    spec = SPEC.replace("trials: 3", "trials: 40")
    plugin("rng.random() < 0.1 and os._exit(1)", spec=spec)
    cli(RUN, status=1)
    plugin("assert rng.random() >= 0.1", spec=spec)
    cli("run s.yaml --plugin p.py --out raised --jobs 0", status=1)
    assert 0 < (mine().status == "failed").sum() < 20
    assert_same_tables("out", "raised", but=["failure"])


@pytest.mark.usefixtures("short_grace")
def test_a_solver_that_holds_the_gil_is_cut_off(cli):
    plugin("k == 3 and sum(range(10**13))", spec=SPEC + "timeout: 0.3")
    cli(RUN, "--trials", 2)
    assert mine().status.tolist() == ["converged"] * 2 + ["timeout"] * 2
    assert read("out/summary.csv").timed_out.tolist() == [0, 0, 0, 2]
    assert 'p.py", line 5 in mine' in Path("out/solvers.log").read_text()
    assert "0 solver runs to do" in cli(RUN, "--trials", 2)


def test_slow_runs_are_spread_and_named_and_quick_ones_batched(cli, monkeypatch):
    sizes, start = [], sandbox.Sandbox.start
    monkeypatch.setattr(
        sandbox.Sandbox,
        "start",
        lambda box, batch, assets: sizes.append((box, len(batch))) or start(box, batch, assets),
    )
    monkeypatch.setattr("mmvbench.cli.terminal._LONG_RUN_SECONDS", 0)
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


def test_global_random_numbers_follow_the_seed(cli):
    plugin("Y = Y * np.random.rand() * random.random()")
    cli(f"{RUN} --jobs 2")
    cli("run s.yaml --plugin p.py --out again --jobs 0")
    assert_same_tables("out", "again")
    assert mine().rel_error.nunique() == 6


def test_two_plugins_with_different_helpers_of_one_name(cli):
    for folder in "ab":
        Path(folder).mkdir()
        Path(folder, f"{folder}.py").write_text("import helper")
        Path(folder, "helper.py").write_text(f"NAME = '{folder}'")
    assert "called helper.py" in cli("list --plugin a/a.py --plugin b/b.py", status=2)


def test_a_helper_that_is_named_like_a_module_of_pythons(cli):
    Path("code.py").write_text("GAIN = 1")
    plugin("pass", "from code import GAIN")
    assert "the `code` beside it, rename that" in cli(RUN, status=2)
