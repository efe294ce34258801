"""`--only` runs chosen studies, and keeps the results of the others."""

import shutil
from pathlib import Path

import pytest
from helpers import ROOT, assert_same_tables, read
from plugged import RUN, plugin

from mmvbench.report.folder import ResultFolder

SPEC = """trials: 2
problem: {m: 20, n: 30, L: 3, k: 2}
solvers: [M-OMP, {name: M-HTP, label: "=1+1", tune: {max_iter: [1, 9]}}]
figures: []
studies:
  - {name: a, sweep: {noise: [0, 0.1]}, figures: [{kind: sweep, x: noise}]}
  - {name: "-b", sweep: {tol: [0.1, 0.001]}}
  - {name: c}
"""


def test_study_by_study_ends_as_one_run_does(run_spec):
    run_spec(SPEC)
    Path("out").rename("whole")
    assert "4 solver runs to do" in run_spec(SPEC, "--only", "C")
    assert set(read("out/trials.csv")["study"]) == {"c"}
    output = run_spec(SPEC, "--only", "a", "--only=-b")
    assert "Kept from an earlier run, and not run again: c." in output
    run_spec(SPEC, "--only", "c", "--fresh")
    assert_same_tables("whole", "out")
    assert Path("out/figures/a-sweep.png").exists()
    assert "0 solver runs to do" in run_spec(SPEC)


def test_kept_studies_keep_their_own_trials_and_solvers(run_spec):
    run_spec(SPEC, "--add", "M-SP")
    Path("out/trials.sqlite").unlink()
    run_spec(SPEC, "--only", "c", "--trials", 3)
    summary = read("out/summary.csv").groupby("study", sort=False)
    assert summary["trials"].max().tolist() == [2, 2, 3]
    assert summary["solver"].nunique().tolist() == [3, 3, 2]
    assert read("out/standing.csv")["outcome"].tolist()[-1] == "not run"


def test_results_of_an_older_plugin_are_pointed_out(cli):
    spec = SPEC.replace("M-OMP", "mine")
    plugin("import helper", spec=spec)
    Path("helper.py").write_text("")
    cli(RUN)
    assert "have changed" not in cli(RUN, "--only", "a")
    Path("helper.py").write_text("EDITED = True")
    warning = "The plugins have changed since these studies were run: -b, c."
    assert warning in " ".join(cli(RUN, "--only", "a").split())
    assert warning in " ".join(cli("plot out --paper").split())
    assert "have changed" not in cli(RUN, "--only=-b", "--only", "c")


def test_other_options_under_one_name_are_pointed_out(run_spec):
    run_spec(SPEC, "--add", "{name: M-SP, max_iter: 1}")
    assert "differ" not in run_spec(SPEC, "--add", "{name: M-SP, max_iter: 1}", "--only", "c")
    assert "The options of M-SP differ" in run_spec(SPEC, "--add", "M-SP", "--only", "c")


def test_a_wrong_name_or_folder_loses_nothing(run_spec):
    run_spec(SPEC)
    before = Path("out/trials.csv").read_bytes()
    assert "choose from: a, -b, c" in run_spec(SPEC, "--only", "zzz", status=2)
    assert "holds a run of spec" in run_spec(SPEC + "name: other", "--only", "a", status=2)
    assert Path("out/trials.csv").read_bytes() == before


@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_studies_of_every_format_are_kept(run_spec, version):
    shutil.copytree(ROOT / "tests" / "stored" / f"format-{version}", "out")
    old, name = read("out/trials.csv"), ResultFolder(Path("out")).manifest["name"]
    studies = "".join(f"  - {{name: {study}}}\n" for study in [*old["study"].unique(), "new"])
    run_spec(f"name: {name}\n{SPEC.partition('  - ')[0]}{studies}", "--only", "new")
    kept = read("out/trials.csv").query("study != 'new'")
    assert kept["residual"].tolist() == old["residual"].tolist()
