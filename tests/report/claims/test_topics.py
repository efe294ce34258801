"""How the claims are put into words, and gathered on the page."""

import re
from pathlib import Path

import pandas as pd
import pytest
from helpers import read

from mmvbench.report import figures
from mmvbench.report.claims.samples import Case
from mmvbench.report.claims.wording import measured, stated
from mmvbench.report.folder import ResultFolder
from mmvbench.report.summary import summarise
from mmvbench.spec.model import Claim

RACE = {"metric": "seconds", "versus": "b", "expect": "lower"}

SPEC = """
trials: 6
problem: {m: 40, n: 80, L: 6, k: 4}
sweep: {batch_size: [1, 20]}
solvers: [M-OMP, {name: BMStoIHT, max_iter: 100}, {name: BCStoIHT, max_iter: 100}]
figures: []
claims:
  - {topic: Exact, says: OMP errs, solver: M-OMP, value: 1e-3, factor: 2,
     single_run: true, headline: true}
  - &miss {topic: Iterations, says: Few, solver: M-OMP, metric: iterations, value: 1, factor: 2,
           because: It adds one row at a time., hindsight: The factor.}
  - {<<: *miss, says: Many, value: 99, hindsight: [The count., The factor.]}
  - {<<: *miss, says: Four, value: 4, topic: Exact}
  - {says: Faster, metric: seconds, solver: BMStoIHT, versus: BCStoIHT, expect: lower}
  - {says: Sooner, metric: seconds_to_success, solver: M-OMP, versus: BMStoIHT, expect: lower,
     where: {batch_size: 1}}
"""
WITH_A_FIGURE = SPEC.replace("figures: []", "figures: [{kind: comparison, name: bars}]")
SOONER = RACE | {"metric": "seconds_to_success"}
NOISE = {"metric": "seconds", "between": {"noise": (1, 2)}, "value": 1, "factor": 2}


@pytest.mark.parametrize(
    ("claim", "medians", "paper", "ours"),
    [
        (RACE, {"": 1 / 14.2}, "faster", "14 times faster than b"),
        (RACE, {"k = 1": 0.5, "k = 2": 0.1}, "faster", "2 to 10 times faster than b"),
        (
            RACE,
            {"k = 1, b = 1": 2, "k = 2, b = 1": 3, "k = 1, b = 9": 0.25},
            "faster",
            "2 to 3 times slower than b at b = 1; 4 times faster than b at k = 1, b = 9",
        ),
        (
            RACE,
            {"k = 1, b = 1": 2, "k = 2, b = 1": 2, "k = 1, b = 9": 2, "k = 2, b = 9": 1},
            "faster",
            "2 times slower than b except at k = 2, b = 9; the same time as b at k = 2, b = 9",
        ),
        (
            RACE | {"versus": ["b", "c", "d"]},
            {("b", ""): 0.5, ("c", ""): 0.5, ("d", ""): 1.001},
            "faster",
            "2 times faster than b and c; the same time as d",
        ),
        (
            RACE | {"expect": None, "value": 21.4, "factor": 3},
            {"": 0.77},
            "21 times slower",
            "1.3 times faster than b",
        ),
        ({"value": 5.6e-7, "factor": 10}, {"": 5.6e-5}, "error 5.6e-7", "5.6e-5"),
        (
            RACE | {"versus": ["b", "c"]},
            {("b", "k = 1"): 0.5, ("b", "k = 2"): 0.25, ("c", "k = 1"): 0.5, ("c", "k = 2"): 3},
            "faster",
            "2 to 4 times faster than b; 2 times faster than c at k = 1; "
            "3 times slower than c at k = 2",
        ),
        (RACE, {"": 1 / 1.03}, "faster", "1.03 times faster than b"),
        ({"metric": "seconds", "value": 2, "factor": 2}, {"": 99.7}, "time 2 s", "100 s"),
        ({"value": 2, "factor": 2}, {"": 1e300}, "error 2", "infinite"),
        (
            NOISE | SOONER | {"expect": None},
            {"": 1.0},
            "about the same",
            "the ratio to b is the same at noise = 2 as at 1",
        ),
        (NOISE, {"": 1.01}, "about the same", "the same time at noise = 2 as at 1"),
        (SOONER, {"": 1e-300}, "sooner", "only a reaches an error of 1e-4"),
        (SOONER, {"": 1e300}, "sooner", "only b reaches an error of 1e-4"),
        (SOONER, {"": 1.0}, "sooner", "neither a nor b reaches an error of 1e-4"),
        (
            {"metric": "iterations", "between": {"k": (10, 20)}, "expect": "higher"},
            {"": 2.94},
            "more iterations",
            "2.9 times more iterations at k = 20 than at 10",
        ),
    ],
)
def test_wording(claim, medians, paper, ours):
    claim = Claim(says="", solver="a", **claim)
    rival = "".join(claim.versus[:1])
    medians = {
        Case(*key) if type(key) is tuple else Case(rival, key): x for key, x in medians.items()
    }
    assert (stated(claim), measured(claim, medians, 1e-4)) == (paper, ours)


def test_verdicts_say_what_they_are(run_spec, cli):
    terminal = run_spec(WITH_A_FIGURE)
    v = pd.read_csv("out/verdicts.csv", keep_default_na=False).set_index("claim")
    assert v.loc["OMP errs", ["verdict", "outcome"]].tolist() == [
        "not reproduced",
        "ours is more accurate",
    ]
    assert v.caveat["OMP errs"].startswith("6 of 6 runs reach")
    assert v.caveat["Faster"].startswith("Neither solver recovers X at b = 1.")
    assert (v.cause["Few"], v.cause["Four"]) == ("It adds one row at a time.", "")
    assert v.result["Sooner"] == "only M-OMP reaches an error of 1e-4"
    assert "Few" in terminal
    assert "Many" not in terminal
    assert "Four" not in terminal

    cli("report out")
    page = Path("out/report.html").read_text(encoding="utf-8")
    order = ["Exact.", ">holds<", "Iterations.", ">does not hold<", "<img", "for these 2 claims"]
    assert sorted(order, key=page.index) == order
    assert page.count("It adds one row at a time.") == 2  # with the claims, and in the spec


def test_a_cause_or_a_reading_stands_once_and_each_row_names_its_own(run_spec, cli):
    run_spec(SPEC)
    text = Path("out/verdicts.md").read_text(encoding="utf-8")
    assert re.search(r"\| Few \[H1\] \|.*\| not reproduced \[1\] \|", text)
    assert re.search(r"\| Many \[H2\] \[H1\] \|.*\| not reproduced \[1\] \|", text)
    for note in ("[1] It adds one row", "[H1] Chosen in hindsight. The factor."):
        assert text.count(note) == text.count(note[-10:]) == 1
    cli("report out")
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert (page.count('<li id="H1">'), page.count('href="#H1"')) == (1, 3)


def test_a_run_with_a_report_prints_the_findings_alone(run_spec):
    brief = run_spec(SPEC, "--report", "all.html").splitlines()
    assert brief[0] == "spec: 30 solver runs to do, 0 reused"
    assert {"holds         Exact (2/2)", "does not hold Iterations (0/2)"} < set(brief)
    assert brief[-1] == "The report is all.html"
    assert len(brief) < 12
    assert "Exact." in Path("all.html").read_text(encoding="utf-8")
    assert "time (ms)" in run_spec(SPEC, "--report", "all.html", "--verbose")
    assert "ends in .html" in run_spec(SPEC, "--report", "spec.yaml", status=2)


def test_time_to_success_lies_within_the_run(run_spec):
    run_spec(SPEC)
    trials = read("out/trials.csv")
    succeeded = trials.rel_error < 1e-4
    assert 0 < succeeded.sum() < len(trials)
    assert ((trials.seconds_to_success <= trials.seconds) == succeeded).all()


def test_a_comparison_marks_the_reported_value(run_spec):
    run_spec(WITH_A_FIGURE)
    folder = ResultFolder(Path("out"))
    ((_, drawing),) = figures.draw_figures(folder, summarise(folder))
    (cross,) = (line for line in drawing.figure.axes[0].lines if line.get_marker() == "x")
    assert cross.get_xydata().tolist() == [[1e-3, 0]]
    assert "NumPy engine" in drawing.figure.get_supxlabel()


def test_no_success_is_shown_where_noise_forbids_it(run_spec):
    run_spec(
        "trials: 1\nproblem: {m: 9, n: 20, L: 1, k: 2}\nsweep: {noise: [0, 0.1]}\n"
        "solvers: [MStoIHT]\nfigures: []"
    )
    assert Path("out/tables/spec.md").read_text().count("%") == 1
