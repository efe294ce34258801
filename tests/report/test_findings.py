"""How the claims are put into words, and gathered on the page."""

from pathlib import Path

import pandas as pd
import pytest
from helpers import read

from mmvbench.report import figures
from mmvbench.report.folder import ResultFolder
from mmvbench.report.summary import summarise
from mmvbench.report.wording import in_words
from mmvbench.spec.model import Claim

RACE = {"metric": "seconds", "versus": "b", "expect": "lower"}

SPEC = """
trials: 6
problem: {m: 40, n: 80, L: 6, k: 4}
sweep: {batch_size: [1, 20]}
solvers: [M-OMP, {name: BMStoIHT, max_iter: 100}, {name: BCStoIHT, max_iter: 100}]
figures: [{kind: comparison, name: bars}]
claims:
  - {topic: Exact, says: OMP errs, solver: M-OMP, value: 1e-3, factor: 2,
     single_run: true, headline: true}
  - &miss {topic: Iterations, says: Few, solver: M-OMP, metric: iterations, value: 1, factor: 2,
           because: It adds one row at a time., hindsight: the factor}
  - {<<: *miss, says: Many, value: 99}
  - {<<: *miss, says: Four, value: 4, topic: Exact}
  - {says: Faster, metric: seconds, solver: BMStoIHT, versus: BCStoIHT, expect: lower}
  - {says: Sooner, metric: seconds_to_success, solver: M-OMP, versus: BMStoIHT, expect: lower,
     where: {batch_size: 1}}
"""


@pytest.mark.parametrize(
    ("claim", "medians", "expected"),
    [
        (RACE, {"": 1 / 14.2}, "a is 14 times faster than b."),
        (RACE, {"k = 1": 0.5, "k = 2": 0.1}, "a is 2 to 10 times faster than b."),
        (
            RACE,
            {"k = 1, b = 1": 2, "k = 2, b = 1": 3, "k = 1, b = 9": 0.25},
            "Beside b, a is 2 to 3 times slower (b = 1), and 4 times faster (k = 1, b = 9).",
        ),
        (
            RACE | {"versus": ["b", "c", "d"]},
            {"b": 0.5, "c": 0.5, "d": 1.01},
            "a is 2 times faster than b and c, and as fast as d.",
        ),
        (
            RACE | {"expect": None, "value": 21.4, "factor": 3},
            {"": 0.77},
            "a is 1.3 times faster than b; in the paper it is 21 times slower.",
        ),
        (
            {"value": 5.6e-7, "factor": 10},
            {"": 5.6e-5},
            "The error of a is 5.6e-5, 100 times the reported 5.6e-7.",
        ),
        (
            {"metric": "iterations", "between": {"k": (10, 20)}, "expect": "higher"},
            {"": 2.94},
            "From k = 10 to 20, a needs 2.9 times more iterations.",
        ),
    ],
)
def test_wording(claim, medians, expected):
    assert in_words(Claim(says="", solver="a", **claim), medians, 1e-4) == expected


def test_verdicts_say_what_they_are(run_spec, cli):
    terminal = run_spec(SPEC)
    v = pd.read_csv("out/verdicts.csv", keep_default_na=False).set_index("claim")
    assert v.loc["OMP errs", ["verdict", "outcome"]].tolist() == [
        "not reproduced",
        "ours is more accurate",
    ]
    assert v.caveat["OMP errs"].startswith("All of our 6 single runs")
    assert v.caveat["Faster"].startswith("But neither recovers X at b = 1.")
    assert (v.cause["Few"], v.cause["Four"]) == ("It adds one row at a time.", "")
    assert "alone in reaching" in v.result["Sooner"]
    assert "Few" in terminal
    assert "Many" not in terminal
    assert "Four" not in terminal

    cli("report out")
    page = Path("out/report.html").read_text(encoding="utf-8")
    order = [">holds<", "Exact.", ">does not hold<", "Iterations.", "<img", "2 claims, one cause"]
    assert sorted(order, key=page.index) == order
    assert page.count("It adds one row at a time.") == 2  # with the claims, and in the spec


def test_time_to_success_lies_within_the_run(run_spec):
    run_spec(SPEC)
    trials = read("out/trials.csv")
    succeeded = trials.rel_error < 1e-4
    assert 0 < succeeded.sum() < len(trials)
    assert ((trials.seconds_to_success <= trials.seconds) == succeeded).all()


def test_a_comparison_marks_the_reported_value(run_spec):
    run_spec(SPEC)
    folder = ResultFolder(Path("out"))
    ((_, drawing),) = figures.draw_figures(folder, summarise(folder))
    (cross,) = (line for line in drawing.figure.axes[0].lines if line.get_marker() == "x")
    assert cross.get_xydata().tolist() == [[1e-3, 0]]
    assert "NumPy engine" in drawing.figure.get_supxlabel()


def test_the_page_draws_again_only_what_has_changed(run_spec, cli, monkeypatch):
    run_spec(SPEC)
    draws, draw = [], figures.draw_figures
    monkeypatch.setattr(figures, "draw_figures", lambda *data: draws.append(1) or draw(*data))
    cli("report out")
    assert not draws
    read("out/trials.csv").iloc[1:].to_csv("out/trials.csv", index=False)
    cli("report out")
    assert draws


def test_no_success_is_shown_where_noise_forbids_it(run_spec):
    run_spec(
        "trials: 1\nproblem: {m: 9, n: 20, L: 1, k: 2}\nsweep: {noise: [0, 0.1]}\n"
        "solvers: [MStoIHT]\nfigures: []"
    )
    assert Path("out/tables/spec.md").read_text().count("%") == 1
