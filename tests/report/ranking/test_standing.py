"""Added solvers, tuning, and the sentences on where a solver stands."""

import cProfile
import json
import pstats
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, normal, read

import mmvbench
from mmvbench.report.ranking.significance import lead_in_errors, lead_in_successes, paired_interval
from mmvbench.runner import trial
from mmvbench.runner.planning.plan import make_plan
from mmvbench.solvers import solver
from mmvbench.spec.load import load_spec

SPEC = """
trials: 8
problem: {m: 20, n: 40, L: 10, k: 2}
score: exact_support
figures: []
solvers: [M-HTP]
"""


@pytest.mark.renders
def test_an_added_solver_is_better_level_worse_or_not_applicable(run_spec, cli):
    cli("init")
    studies = """
studies:
  - {name: easy}
  - {name: hard, problem: {k: 15}, solvers: [M-OMP, RA-ORMP]}
  - {name: "a <b> & $x_1$", solvers: [{name: M-NIHT, max_iter: 1}], problem: {k: 5, decay: 1}}
  - {name: blind, estimate_k: true, solvers: [auto, M-OMP]}
"""
    output = run_spec(SPEC + studies, "--plugin", "my_solver.py", "--add", "mine", "--trials", 30)
    standing = read("out/standing.csv")
    assert standing["outcome"].tolist() == ["level", "worse", "better", "not run"]
    assert "MySolver is worse than the best other, RA-ORMP: " in standing["sentence"][1]
    assert "needs k" in output
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "a &lt;b&gt; &amp; $x_1$" in page
    assert "did not end" not in page
    assert r"\& \$x\_1\$" in Path("out/standing.tex").read_text(encoding="utf-8")
    assert Path("out/figures/standing.pdf").read_bytes().startswith(b"%PDF")
    assert not (read("out/trials.csv")["status"] == "failed").any()


def test_without_the_truth_residuals_are_compared_and_no_answer_is_worse(run_spec):
    mmvbench.register_solver("Broken")(lambda A, Y, k: None)
    np.savez("d.npz", A=np.eye(4), Y=np.eye(4, 2))
    spec = "trials: 2\nproblem: {kind: file, A: 'd.npz:A', Y: 'd.npz:Y', k: 2}\nfigures: []"
    run_spec(spec, "--add", "M-OMP", "--add", "M-SP", "--add", "Broken", status=1)
    standing = read("out/standing.csv")
    assert "a median residual of 0 against 0" in standing["sentence"][0]
    assert standing["outcome"].tolist() == ["unclear", "unclear", "worse"]


def test_the_paired_interval_covers_the_true_lead():
    wins, losses, _ = np.random.default_rng(0).multinomial(30, [0.2, 0.05, 0.75], 2000).T
    low, high = np.array([paired_interval(w, v, 30) for w, v in zip(wins, losses, strict=True)]).T
    assert 0.94 < np.mean((low <= 0.15) & (high >= 0.15)) < 0.99


def test_too_few_trials_are_not_called_level(run_spec):
    output = " ".join(run_spec(SPEC, "--add", "M-OMP").split())
    assert read("out/standing.csv")["outcome"].item() == "unclear"
    assert "too few trials to tell M-OMP from the best other, M-HTP" in output
    assert "It would take about 30 trials" in output
    assert "M-OMP is level with" in run_spec(SPEC, "--add", "M-OMP", "--trials", 30)


@pytest.mark.parametrize("by_error", [False, True])
def test_the_trials_that_are_said_to_be_needed_settle_it_about_half_the_time_or_more(by_error):
    def lead(trials, rng):
        ours, theirs = (pd.Series(rng.normal(size=trials)) for _ in range(2))
        if by_error:
            return lead_in_errors(np.exp(ours - 0.4), np.exp(theirs))
        return lead_in_successes(ours < 0.4, theirs < 0)

    rng = np.random.default_rng(0)
    needed = int(np.median([lead(30, rng).trials_needed() for _ in range(100)]))
    settled = [
        np.mean([lead(trials, rng).outcome(trials) == "better" for _ in range(200)])
        for trials in (needed // 4, needed)
    ]
    assert settled[0] < 0.3 < settled[1] < 0.9


def test_an_added_solver_takes_options_and_tuning(run_spec):
    mmvbench.register_solver("Short")(lambda A, Y, k, less=0: mmvbench.solve(A, Y, k - less).X)
    run_spec(
        SPEC, "--add", "{name: mine, tune: {less: [1, 0]}}", "--add", "{name: M-HTP, tol: 1e-3}"
    )
    trials = read("out/trials.csv").groupby("solver", sort=False)["tuned_to"].first()
    assert trials.fillna("").to_dict() == {"M-HTP": "", "Short": "less = 0"}
    assert (
        json.loads(Path("out/manifest.json").read_bytes())["spec"]["studies"][0]["solvers"][0][
            "tol"
        ]
        == 1e-3
    )
    run_spec(SPEC, "--add", "{name: Short, less: 1}", "--add", "Short", "--add", "short")
    assert read("out/standing.csv")["solver"].tolist() == ["Short (less=1)", "Short"]
    for argument, message in {
        "{name: Short, tune: {les: [1]}}": "--add: les: unknown Short option",
        "{name: Short": "--add:1: not valid YAML",
        "{less: 1}": "--add: should be a name, or a mapping",
    }.items():
        assert message in run_spec(SPEC, "--add", argument, status=2)


def test_the_oracle_is_least_squares_on_the_true_rows_and_no_rival(run_spec):
    rng = np.random.default_rng(0)
    A, X = rng.standard_normal((20, 40)), np.eye(40, 3, -5)
    Y = A @ X + rng.standard_normal((20, 3))
    np.savez("d.npz", A=A, Y=Y, X=X)
    spec = "trials: 1\nfigures: []\nsolvers: [Oracle, M-HTP]\n"
    spec += "problem: {kind: file, k: 3, A: 'd.npz:A', Y: 'd.npz:Y'"
    run_spec(spec + ", X: 'd.npz:X'}", "--add", "M-OMP")
    error = np.linalg.norm(np.linalg.lstsq(A[:, 5:8], Y)[0] - np.eye(3)) / 3**0.5
    assert read("out/trials.csv")["rel_error"][0] == pytest.approx(error)
    assert "Oracle" not in Path("out/standing.md").read_text(encoding="utf-8")
    assert "Oracle needs the true rows" in run_spec(spec + "}", status=2)
    with pytest.raises(ValueError, match="needs the true rows"):
        mmvbench.solve(A, Y, 3, "Oracle")


@pytest.mark.parametrize(
    "problem",
    [
        "{m: 20, n: 40, L: 3, k: 4, dictionary: dct, missing: 0.2}",
        "{kind: operator, m: 64, n: 256, L: 2, k: 5}",
        "{kind: evoked, m: 30, grid_step: 25, L: 9, k: 2, orientation: free}",
    ],
)
def test_only_the_oracle_sees_the_truth(run_spec, monkeypatch, problem):
    told, run = {}, trial.run_solver

    def spy(model, k, name, *rest):
        told[name] = model.true_rows is not None
        return run(model, k, name, *rest)

    monkeypatch.setattr(trial, "run_solver", spy)
    run_spec(f"trials: 1\nfigures: []\nsolvers: [Oracle, M-HTP]\nproblem: {problem}")
    assert told == {"Oracle": True, "M-HTP": False}
    assert read("out/trials.csv")["exact_support"][0] == 1


def test_tuning_sees_other_trials_and_records_its_choice(run_spec):
    seen = {"tuning": set(), "scored": set()}

    @mmvbench.register_solver("Short")
    def short(A, Y, k, missing=0):
        seen["tuning" if missing else "scored"].add(Y[0, 0])
        return mmvbench.solve(A, Y, k - missing, "M-OMP").X

    spec = SPEC.replace("[M-HTP]", "[{name: Short, tune: {missing: [1, 0]}}]")
    assert "4 tuning runs to do" in run_spec(spec)
    assert set(read("out/trials.csv")["tuned_to"]) == {"missing = 0"}
    assert len(seen["tuning"]) == 2
    assert len(seen["scored"] - seen["tuning"]) == 8
    assert "0 tuning runs to do" in run_spec(spec)
    assert "did you mean 'missing'" in run_spec(spec.replace("missing", "mising"), status=2)


def test_a_plugin_keeps_its_own_option_called_tune(run_spec):
    mmvbench.register_solver("Old")(lambda A, Y, k, tune=0: tune * np.linalg.pinv(A) @ Y)
    run_spec(SPEC.replace("[M-HTP]", "[{name: Old, tune: 1}]").replace("score:", "#"))
    assert read("out/trials.csv")["residual"].max() < 1e-9


def test_wrongly_converged_is_counted(run_spec):
    noisy = SPEC.replace("k: 2", "k: 2, snr_db: 30").replace("exact_support", "rel_error")
    run_spec(noisy)
    summary = read("out/summary.csv")
    assert summary["wrongly_converged"].item() == summary["converged"].item() > 0


def test_a_library_is_skipped_if_missing_and_rerun_if_upgraded(run_spec, monkeypatch):
    spec = SPEC.replace("[M-HTP]", "[M-HTP, spgl1]").replace("score:", "#")
    run_spec(spec)
    assert "spgl1" in json.loads(Path("out/manifest.json").read_bytes())["versions"]
    monkeypatch.setattr(solver, "_version", lambda package: "99")
    assert "8 solver runs to do, 8 reused" in run_spec(spec)
    monkeypatch.setattr(solver, "_version", lambda package: None)
    assert "pip install spgl1" in run_spec(spec)
    assert set(read("out/trials.csv")["solver"]) == {"M-HTP"}


@pytest.mark.parametrize("libraries", [True, False])
def test_the_suite_gives_every_solver_the_same_k(libraries):
    plan = make_plan(load_spec(ROOT / "experiments" / "field.yaml", {}), libraries=libraries)
    assert all(len({cell.call.k for cell in point.cells}) == 1 for point in plan.points)
    assert any(c.call.solver == "spgl1" for p in plan.points for c in p.cells) == libraries


def test_a_run_analyses_its_folder_once(run_spec):
    profile = cProfile.Profile()
    spec = "trials: 2\nproblem: {m: 9, n: 9, L: 2, k: 1}\nsolvers: [auto]\nfigures: []"
    profile.runcall(run_spec, spec, "--add", "M-OMP")
    calls = {name: entry[0] for (*_, name), entry in pstats.Stats(profile).stats.items()}
    assert [calls[name] for name in ("summarise", "contests", "judge_claims")] == [1, 1, 1]


def test_tuning_on_the_recording_that_is_scored_is_warned_of(run_spec):
    np.savez("d.npz", A=np.eye(9), Y=np.eye(9, 2))
    rest = "\ntrials: 1\nfigures: []\nsolvers: [{name: M-OMP, tune: {max_iter: [1, 2]}}]"
    assert "warning" not in run_spec("problem: {m: 9, n: 9, L: 2, k: 2}" + rest)
    recorded = "problem: {kind: file, A: 'd.npz:A', Y: 'd.npz:Y', k: 2}"
    assert "warning: M-OMP is tuned on the very recording" in run_spec(recorded + rest)


def test_a_plugin_can_ask_for_the_problem_in_its_own_units(is_complex):
    seen = {}

    def least_squares(A, Y):
        seen.update(A=A, Y=Y)
        return np.linalg.lstsq(A, Y)[0]

    mmvbench.register_solver("Raw", scaled=False)(least_squares)
    mmvbench.register_solver("Scaled")(least_squares)
    rng = np.random.default_rng(0)
    A, Y = normal(rng, (9, 4), is_complex) * [1e3, 1, 0, 7], 1e5 * normal(rng, (9, 2), is_complex)
    for normalize in (True, False):
        result = mmvbench.solve(A, Y, solver="Raw", normalize=normalize)
        assert pytest.approx(np.linalg.lstsq(A, Y)[0], abs=1e-6) == result.X
        assert np.array_equal(np.hstack([seen["A"], seen["Y"]]), np.hstack([A, Y]))
    mmvbench.solve(A, Y, solver="Raw", noise_cov=np.arange(1.0, 10))
    assert np.ptp(abs(seen["Y"] / Y).T * np.sqrt(np.arange(1, 10))) < 1e-12
    mmvbench.solve(A, Y, solver="Scaled")
    assert np.linalg.norm(seen["Y"]) == pytest.approx(1)


def test_a_plugin_keeps_a_swept_option_whose_name_we_took_later(run_spec):
    seen = set()

    @mmvbench.register_solver("Old")
    def old(A, Y, missing=0, threshold=0):
        seen.add((missing, threshold))
        return np.linalg.pinv(A) @ Y

    run_spec(SPEC.replace("M-HTP", "Old, M-SBL") + "sweep: {missing: [2, 3], threshold: [5]}")
    assert seen == {(2, 5), (3, 5)}
