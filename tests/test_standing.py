"""Added solvers, tuning, and the sentences on where a solver stands."""

import cProfile
import json
import pstats
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, read

import mmvbench
from mmvbench.report.standing import paired_interval
from mmvbench.runner.plan import make_plan
from mmvbench.solvers import solver
from mmvbench.spec.load import load_spec

SPEC = """
trials: 8
problem: {m: 20, n: 40, L: 10, k: 2}
score: exact_support
figures: []
solvers: [M-HTP]
"""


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
    assert standing["outcome"].tolist() == ["level", "level", "worse"]


def test_the_paired_interval_covers_the_true_lead():
    wins, losses, _ = np.random.default_rng(0).multinomial(30, [0.2, 0.05, 0.75], 2000).T
    low, high = np.array([paired_interval(w, v, 30) for w, v in zip(wins, losses, strict=True)]).T
    assert 0.94 < np.mean((low <= 0.15) & (high >= 0.15)) < 0.99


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
