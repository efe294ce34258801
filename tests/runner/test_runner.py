"""Runs in this process: what they write, what they reuse, and plugins."""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_tables, planted, read, untimed

import mmvbench
from mmvbench.model.problem import linear_model
from mmvbench.solvers import driver
from mmvbench.solvers.api import run_solver
from mmvbench.solvers.clock import Clock

SPEC = """
name: small
trials: 3
problem: {m: 20, n: 30, L: 3, noise: 0.01}
sweep: {k: [2, 3]}
solvers: [M-OMP, {name: BCStoIHT, max_iter: 40}]
figures: []
"""
PLUGGED = SPEC.replace("{name: BCStoIHT, max_iter: 40}", "mine")
PLUGIN = """
import numpy as np
import mmvbench

@mmvbench.register_solver
def mine(A, Y, k, rng, scale: float = 1.0):
    %s
"""


def test_files_and_columns(run_spec):
    run_spec(SPEC.replace("figures: []", ""))
    trials = read("out/trials.csv")
    fixed = (
        "study solver m n L k noise batch_size trial rel_error residual iterations seconds status"
    )
    assert list(trials)[:14] == fixed.split()
    assert len(trials) == 12
    manifest = json.loads(Path("out/manifest.json").read_text())
    assert (manifest["format"], manifest["seed"]) == (4, 0)
    assert {blas["num_threads"] for blas in manifest["machines"][0]["blas"]} == {1}
    figures = {path.name for path in Path("out/figures").iterdir()}
    assert figures == {
        f"small-{kind}.{suffix}" for kind in ("curves", "sweep") for suffix in ("png", "pdf")
    }


def test_summary_and_curves_agree_with_the_trials(run_spec):
    run_spec(SPEC.replace("noise: 0.01", "noise: 0"))
    trials, summary = read("out/trials.csv").groupby(["solver", "k"]), read("out/summary.csv")
    summary = summary.set_index(["solver", "k"]).sort_index()
    curves = read("out/curves.csv").groupby(["solver", "k"])
    close = np.testing.assert_allclose
    close(summary["rel_error_median"], trials["rel_error"].median())
    close(summary["success_rate"], trials["rel_error"].apply(lambda e: (e < 1e-4).mean()))
    close(curves["median"].first(), 1)
    close(curves["mean"].last(), trials["rel_error"].mean())
    close(curves["mean_seconds"].last(), trials["seconds"].mean())
    close(curves["iteration"].last(), trials["iterations"].max())


def test_concatenated_trace_is_the_matrix_after_t_iterations_of_every_column():
    A, Y, X = planted(30, 50, 4, 3)
    model = linear_model(A, Y)
    _, trace = run_solver(model, 3, "BCStoIHT", {}, 0, lambda Z, j: np.sum((Z - X[:, j]) ** 2))
    for t, _, squared in trace[1::6]:
        Z = mmvbench.solve(A, Y, 3, "BCStoIHT", max_iter=int(t)).X
        assert squared == pytest.approx(np.sum((Z - X) ** 2))
    assert (np.diff(trace[:, 1]) > 0).all()


def test_the_clock_covers_the_steps_and_not_the_probe(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(driver, "perf_counter", lambda: now[0])
    loss = linear_model(np.eye(2), np.ones(2)).loss

    def steps():
        now[0] += 5  # precomputation
        while True:
            now[0] += 1
            yield loss.zero()

    def slow_probe(x, columns):
        now[0] += 100
        return 0.0

    run = driver.drive(steps(), lambda x: None, loss, 3, Clock(None), slow_probe)
    assert (run.seconds, run.trace[:, 1].tolist()) == (8, [0, 6, 7, 8])


def test_other_solvers_and_sweep_values_change_no_number(run_spec):
    run_spec(SPEC)
    before = untimed("out").query("solver == 'BCStoIHT' and k == 3")
    run_spec(SPEC.replace("M-OMP", "BMStoGradMP, M-SP").replace("[2, 3]", "[4, 3]"), "--fresh")
    after = untimed("out").query("solver == 'BCStoIHT' and k == 3")
    pd.testing.assert_frame_equal(
        before.reset_index(drop=True), after.reset_index(drop=True), check_exact=True
    )
    assert before["rel_error"].nunique() == 3


def test_only_what_is_new_is_computed(run_spec, cli):
    assert "12 solver runs to do, 0 reused" in run_spec(SPEC)
    assert "0 solver runs to do, 12 reused" in run_spec(SPEC)
    assert "8 solver runs to do, 12 reused" in run_spec(SPEC, "--trials", 5)
    assert "6 solver runs to do, 12 reused" in run_spec(SPEC.replace("M-OMP", "M-OMP, M-SP"))
    assert "6 solver runs to do, 6 reused" in run_spec(SPEC.replace("40", "41"))
    assert "12 solver runs to do, 0 reused" in run_spec(SPEC, "--seed", 1)
    assert "0 solver runs to do, 8 reused" in run_spec(SPEC, "--trials", 2)
    cli("run spec.yaml --out unbroken --jobs 0 --trials 2")
    assert_same_tables("out", "unbroken")
    assert "12 solver runs to do, 0 reused" in run_spec(SPEC, "--fresh")


def test_changed_core_code_is_not_served_from_old_results(run_spec, monkeypatch):
    run_spec(SPEC)
    monkeypatch.setattr("mmvbench.runner.provenance.core_digest", lambda: "edited")
    assert "0 reused" in run_spec(SPEC)


def test_changed_data_is_not_served_from_old_results(run_spec):
    spec = "problem: {kind: file, A: 'd.npz:A', Y: 'd.npz:Y', X: 'd.npz:X', k: 2}\nsolvers: [M-OMP]"
    for noise in (0, 0.1):
        A, Y, X = planted(20, 30, 3, 2, noise=noise)
        np.savez("d.npz", A=A, Y=Y, X=X)
        os.utime("d.npz", (0, 0))
        assert "0 reused" in run_spec(spec + "\nfigures: []")
        assert (read("out/trials.csv")["rel_error"][0] < 1e-12) == (noise == 0)


def test_airfoil_from_a_spec(run_spec, real_data):
    path = real_data / "airfoil.npz"
    run_spec(
        f"trials: 1\nproblem: {{kind: file, A: '{path}:A', Y: '{path}:Y', k: 4}}\nsolvers: [M-OMP]"
    )
    (row,) = read("out/trials.csv").itertuples()
    assert row.residual == pytest.approx(0.7700, abs=5e-5)
    assert np.isnan(row.rel_error)


def test_a_changed_plugin_or_its_helper_is_not_served_from_old_results(run_spec):
    body = "import my_helper; return my_helper.FACTOR * np.linalg.pinv(A) @ Y"
    for factor, comment, residual in ((1, "", 0), (0, "", 1), (0, "# edited", 1)):
        Path("p.py").write_text(PLUGIN % body + comment)
        Path("my_helper.py").write_text(f"FACTOR = {factor}")
        output = run_spec(PLUGGED, "--plugin", "p.py")
        assert ("12 solver runs" if factor else "6 solver runs to do, 6 reused") in output
        assert untimed("out").query("solver == 'mine'")["residual"].tolist() == pytest.approx(
            [residual] * 6
        )


@pytest.mark.parametrize(
    ("body", "reason"),
    [
        ("raise KeyError('gone')", "KeyError: 'gone' (p.py, line 7)"),
        ("raise SystemExit(3)", "SystemExit"),
        ("return Y", "returned shape (20, 3), but X is (30, 3)"),
        ("return Y, 3", "returned tuple"),
        ("A[:] = Y[:] = 0", "returned NoneType"),
    ],
)
def test_a_failing_solver_fails_alone(run_spec, body, reason):
    Path("p.py").write_text(PLUGIN % body)
    assert reason in run_spec(PLUGGED.replace("figures: []", ""), "--plugin", "p.py", status=1)
    trials = read("out/trials.csv").set_index("solver")
    assert set(trials.loc["mine", "status"]) == {"failed"}
    assert all(reason in failure for failure in trials.loc["mine", "failure"])
    assert trials.loc["M-OMP", "residual"].median() < 0.1


@pytest.mark.parametrize(
    "definition",
    [
        "def f(A, Y, lam=FACTOR): return lam * np.linalg.pinv(A) @ Y",
        "def f(A, Y, rows): return FACTOR * np.linalg.pinv(A) @ Y",
        "def f(A, Y, k): yield A.T @ Y; return FACTOR * np.linalg.pinv(A) @ Y",
        "f = functools.partial(lambda c, A, Y, k: c * np.linalg.pinv(A) @ Y, FACTOR)",
    ],
)
def test_other_ways_to_write_a_plugin(run_spec, definition):
    for factor in (1, 0.25):
        imports = f"import functools, mmvbench, numpy as np\nFACTOR = {factor}"
        Path("p.py").write_text(f"{imports}\n{definition}\nmmvbench.register_solver('mine')(f)")
        run_spec(PLUGGED, "--plugin", "p.py")
        assert read("out/summary.csv")["residual_median"][1] == pytest.approx(1 - factor)


def test_an_answer_of_nans_scores_nothing(run_spec):
    Path("p.py").write_text(PLUGIN % "return np.nan * A.T @ Y")
    run_spec(PLUGGED.replace("figures: []", ""), "--plugin", "p.py")
    cell = read("out/summary.csv").iloc[1]
    assert (cell["diverged"], cell["rel_error_median"], cell["recall"]) == (3, np.inf, 0)


def test_a_worker_with_other_code_is_refused(run_spec, monkeypatch):
    digests = iter(["planned"] * 4 + ["on the worker"])
    monkeypatch.setattr("mmvbench.runner.provenance.core_digest", lambda: next(digests))
    assert "with other code than this process" in run_spec(SPEC, status=2)


def test_a_fresh_run_that_cannot_start_loses_nothing(run_spec, cli):
    run_spec(SPEC)
    cli("check out --update")
    assert "no Dask scheduler" in run_spec(SPEC, "--fresh", "--scheduler", "no://where", status=2)
    assert "did not end" in cli("check out", status=2)
    assert "12 reused" in run_spec(SPEC)
    cli("check out")


def test_a_plugins_options_are_checked_and_swept(run_spec):
    Path("p.py").write_text(PLUGIN % "return scale * np.linalg.pinv(A) @ Y")
    run_spec(PLUGGED.replace("k: [2, 3]", "k: [2], scale: [1, 0.5]"), "--plugin", "p.py")
    assert read("out/summary.csv")["residual_median"].tolist()[1:] == pytest.approx([0, 0.5])
    misspelt = PLUGGED.replace("mine", "{name: mine, scal: 2}")
    assert "did you mean 'scale'" in run_spec(misspelt, "--plugin", "p.py", status=2)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("def (", "p.py:1: not valid Python"),
        ("import no_such_module", "No module named 'no_such_module'"),
        ((PLUGIN % "pass").replace("mine", "m_omp"), "already is a solver called M-OMP"),
        ((PLUGIN % "pass").replace("rng", "seed"), "take a parameter `rng`"),
    ],
)
def test_a_broken_plugin(run_spec, source, message):
    Path("p.py").write_text(source)
    assert message in run_spec(SPEC, "--plugin", "p.py", status=2)


def test_a_spec_alone_loads_no_code(run_spec):
    Path("mine.py").write_text("open('loaded', 'w')")
    assert "unknown key 'plugin'" in run_spec(PLUGGED + "plugin: mine.py", status=2)
    assert "unknown solver 'mine'" in run_spec(PLUGGED, status=2)
    assert not Path("loaded").exists()


def test_an_objective_from_a_plugin(run_spec):
    Path("p.py").write_text(
        "import mmvbench\n"
        "@mmvbench.register_objective('flat')\n"
        "def flat(A, Y): return mmvbench.MultinomialLogistic(A, Y, ridge=1e6)"
    )
    spec = "trials: 1\nproblem: {kind: logistic, m: 40, n: 9, L: 3, k: 2, objective: flat}\n"
    run_spec(spec + "solvers: [BMStoIHT]\nfigures: []", "--plugin", "p.py")
    assert read("out/trials.csv")["rel_error"][0] == pytest.approx(1, abs=1e-4)


def test_init_overwrites_nothing(cli):
    Path("my_solver.py").write_text("mine")
    assert "already exists" in cli("init", status=2)
    assert [path.read_text() for path in Path().iterdir()] == ["mine"]


def test_a_run_deletes_only_its_own_unedited_files(run_spec):
    run_spec(SPEC + "studies: [{name: a}, {name: b}]")
    Path("out/tables/b.tex").write_text("edited")
    Path("out/tables/notes.md").write_text("mine")
    run_spec(SPEC, "--fresh")
    assert {p.name for p in Path("out/tables").iterdir()} == {
        "small.md",
        "small.tex",
        "b.tex",
        "notes.md",
    }


@pytest.mark.parametrize("name", ["summary.csv", "tables/small.tex"])
def test_a_run_overwrites_no_foreign_table(run_spec, name):
    Path("out/tables").mkdir(parents=True)
    Path("out", name).write_text("mine")
    assert "not from a run" in run_spec(SPEC, status=2)
    assert Path("out", name).read_text() == "mine"
