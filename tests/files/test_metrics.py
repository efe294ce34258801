"""A new metric is one row and the code that computes it, tried on an edited copy of the package."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT, read

import mmvbench
from mmvbench.files.metrics import METRICS, in_order
from mmvbench.problems.kinds import KINDS

ROWS = """
    Metric("miss", "largest miss", "{:.5f}", needs=Needs.TRUE_X, heading="worst", is_error=True),
    Metric(
        "gain",
        "gain (dB)",
        "{:.1f}",
        higher_is_better=True,
        scale=Scale.LINEAR,
        kinds=("activity",),
        heading="gain",
        noun="gain",
    ),
"""
FOR_ALL_PROBLEMS = """\
        measures["miss"] = float(abs(result.X - data.X).max())
"""
FOR_ONE_KIND = """
    def scores(self, assets, data, result):
        return {"gain": 10.0 * len(result.support) + result.iterations}
"""
SPEC = """
name: new
trials: 6
problem: {kind: activity, m: 20, n: 30, L: 3, k: 2, snr_db: 20}
solvers: [M-OMP, Oracle, {name: M-OMP, label: Short, max_iter: 1}]
figures: [{kind: comparison, y: gain, name: gain}, {kind: comparison, y: Miss, name: miss}]
claims:
  - {says: a, metric: Gain, solver: M-OMP, versus: Short, expect: higher}
  - {says: b, metric: gain, solver: M-OMP, value: 15, factor: 2, single_run: true}
  - {says: c, metric: miss, solver: M-OMP, versus: Short, expect: lower}
"""
# One process runs all the commands. It writes a figure's axis in place of its pixels.
COMMANDS = """
import sys
from typer.testing import CliRunner
from mmvbench.cli import app
from mmvbench.report.figures import layout

def write_figure(figure, stream, *_):
    stream.write(f"{figure.axes[0].get_xlabel()}, {figure.axes[0].get_xscale()}".encode())

layout.write_figure = write_figure
for line in sys.argv[1:]:
    result = CliRunner().invoke(app, line.split(), catch_exceptions=False)
    print(f"{result.output}{line}: status {result.exit_code}")
"""


def insert(file, before, text):
    code = file.read_text(encoding="utf-8")
    assert code.count(before) == 1
    file.write_text(code.replace(before, text + before), encoding="utf-8")


@pytest.fixture
def edited_cli(tmp_path):
    """Runs command lines with a package that has two more metrics, and returns their output."""
    package = tmp_path / "copy" / "mmvbench"
    shutil.copytree(Path(mmvbench.__file__).parent, package, ignore=shutil.ignore_patterns("*.nb?"))
    insert(package / "files" / "metrics.py", ")\nMETRICS = ", ROWS)
    insert(package / "runner" / "trial.py", '        measures["rel_error"] = ', FOR_ALL_PROBLEMS)
    insert(package / "problems" / "activity.py", "\n    def make(", FOR_ONE_KIND)

    def invoke(statuses):
        environment = os.environ | {"PYTHONPATH": str(package.parent)}
        command = [sys.executable, "-c", COMMANDS, *statuses]
        output = subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)
        for line, status in statuses.items():
            assert f"{line}: status {status}" in output, output
        return output

    return invoke


def text(path):
    return Path(path).read_text(encoding="utf-8")


def test_a_new_metric_is_a_row_and_the_code_that_computes_it(run_spec, cli, edited_cli):
    plain = SPEC.partition("figures:")[0] + "figures: []"
    run_spec(plain)
    cli("check out --reference before --update")
    Path("new.yaml").write_text(SPEC, encoding="utf-8")
    other_kind = SPEC.replace("activity", "gaussian")
    Path("other_kind.yaml").write_text(other_kind, encoding="utf-8")
    shutil.copytree(ROOT / "tests" / "stored", "stored")

    output = edited_cli(
        {
            "run new.yaml --out new --jobs 0": 0,
            "plot --paper new out stored": 0,
            "report new out stored --out all.html": 0,
            "check new out --reference before": 0,
            "check new --reference after --update": 0,
            "check new --reference after": 0,
            "run other_kind.yaml --out refused --jobs 0": 2,
        }
    )

    assert list(read("new/trials.csv")) == [*read("out/trials.csv"), "miss", "gain"]
    summary = read("new/summary.csv").set_index("solver")
    earlier = list(read("out/summary.csv").set_index("solver"))
    assert list(summary)[: len(earlier)] == earlier
    assert summary.gain_median["M-OMP"] == 22
    assert 0 < summary.miss_q90["M-OMP"] < summary.miss_q10["Short"]

    assert text("new/figures/gain.png") == text("new/paper/gain.pdf") == "gain (dB), linear"
    assert text("new/figures/miss.png") == "largest miss, log"
    assert "| worst | gain | status |" in text("new/tables/new.md")
    assert f"| {summary.miss_median['M-OMP']:.5f} | 22.0 |" in text("new/tables/new.md")
    best = rf"M-OMP & \textbf{{22.0}} & \textbf{{{summary.miss_median['M-OMP']:.5f}}}"
    assert best in text("new/paper/table-new.tex")

    verdicts = read("new/verdicts.csv")
    assert set(verdicts.verdict) == {"reproduced"}
    assert verdicts.reported.tolist() == ["higher gain", "gain 15", "more accurate"]
    assert verdicts.caveat[1] == "6 of 6 runs reach the paper's value."
    assert "2 times higher gain than Short" in text("all.html")
    assert "miss" in read("after/new/outcomes.csv")
    assert "needs `kind: activity`" in output


def test_the_rows_name_kinds_and_bounds_that_exist():
    for metric in METRICS.values():
        assert set(metric.kinds) <= set(KINDS), metric.name
        assert metric.bound in ("", *METRICS), metric.name


def test_a_settled_order_takes_new_names_at_its_end():
    assert in_order(["a", "new", "b"], first=["b", "gone", "a"]) == ["b", "a", "new"]
