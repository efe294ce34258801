"""Each claim is judged under the readings that bear on it, and every output says how."""

import shutil
from pathlib import Path
from xml.etree import ElementTree

import pandas as pd
import pytest
from helpers import ROOT, read

# M-OMP takes exactly k iterations, so each verdict is known beforehand.
SPEC = """
trials: 8
problem: {m: 40, n: 80, L: 6, k: 4}
solvers: [M-OMP, M-SP]
figures: []
readings:
  - {name: k = 8, problem: {k: 8}, trials: 6, about: The source has both., hindsight: true}
  - {name: k = 3, problem: {k: 3}, trials: 2}
  - {name: cut short, solvers: {M-OMP: {max_iter: 2}}}
claims:
  - &four {says: Four, topic: Some, solver: M-OMP, metric: iterations, value: 4, factor: 1.1}
  - {<<: *four, says: Eight, value: 8, because: It has k steps., headline: true}
  - {<<: *four, says: Few, topic: All, factor: 3, remark: Mind the gap.}
  - {<<: *four, says: Many, topic: None, value: 99}
  - {says: Exact, solver: M-SP, value: 1e-15, factor: 100}
"""
DEPENDS = "depends on the reading"


def verdicts(path="out/verdicts.csv"):
    return pd.read_csv(path, keep_default_na=False, dtype={"result": str}).set_index("claim")


def test_the_verdict_is_the_first_readings_and_the_outcome_is_of_all(run_spec):
    run_spec(SPEC)
    columns = ["verdict", "outcome", "holds_under", "fails_under"]
    assert verdicts()[columns].T.to_dict("list") == {
        "Four": ["reproduced", DEPENDS, "first reading", "k = 8\ncut short"],
        "Eight": ["not reproduced", DEPENDS, "k = 8", "first reading\ncut short"],
        "Few": ["reproduced", "reproduced", "first reading\nk = 8\ncut short", ""],
        "Many": ["not reproduced", "not reproduced", "", "first reading\nk = 8\ncut short"],
        "Exact": ["reproduced", "reproduced", "first reading\nk = 8", ""],
    }
    each = verdicts("out/readings/verdicts.csv")
    assert each.loc["Eight", ["reading", "trials", "result"]].to_numpy().tolist() == [
        ["first reading", 8, "4"],
        ["k = 8", 6, "8"],
        ["k = 3", 2, "3"],
        ["cut short", 8, "2"],
    ]
    assert "cut short" not in each.loc["Exact", "reading"].tolist()


def test_a_claim_may_name_readings_under_which_it_has_no_meaning(run_spec):
    run_spec(SPEC.replace("says: Eight,", "says: Eight, not_under: K = 8,"))
    assert verdicts().loc["Eight", "outcome"] == "not reproduced"
    refusal = run_spec(SPEC.replace("says: Eight,", "says: Eight, not_under: k = 9,"), status=2)
    assert "spec.yaml:12: claims[1].not_under: unknown reading 'k = 9'" in refusal


def test_every_output_says_under_which_reading_a_claim_holds(run_spec, cli):
    outputs = [run_spec(SPEC), run_spec(SPEC, "--report", "all.html")]
    page = Path("all.html").read_text(encoding="utf-8").replace("&#34;", '"')
    outputs += [page, Path("out/verdicts.md").read_text(encoding="utf-8")]
    for output in outputs:
        text = " ".join(output.split())
        assert DEPENDS in text
        assert 'Holds under "k = 8". Fails under the first reading and "cut short".' in text
        assert 'Undecided under "k = 3".' in text
        assert 'chosen in hindsight, after seeing results: "k = 8".' in text
    for text in outputs[2:]:
        assert "The source has both." in text
        assert "Mind the gap." in text
    order = ["All.", ">holds<", "Some.", f">{DEPENDS}<", "None.", ">does not hold<", "<svg"]
    assert sorted(order, key=page.index) == order


def test_the_picture_has_a_mark_for_each_verdict_and_keeps_text_as_text(run_spec, cli):
    name = "<b>&amp; $x$"
    run_spec(SPEC.replace("cut short", f'"{name}"').replace("says: Few", "says: </svg><i>"))
    picture = ElementTree.parse("out/figures/readings.svg")
    assert name in [text.text for text in picture.findall(".//{*}text")]
    marks = {mark[0].text: mark[1] for mark in picture.findall(".//{*}title/..")}
    assert len(marks) == len(read("out/readings/verdicts.csv")) == 19
    holds, fails = marks["Four (first reading): 4"], marks["Four (k = 8): 8"]
    assert holds.attrib == marks["Eight (k = 8): 8"].attrib != fails.attrib
    cli("report out")
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert (page.count("</svg>"), page.count("<b>"), page.count("<i>")) == (1, 0, 0)


def test_a_rival_that_a_reading_leaves_alone_is_compared_on_the_same_trials(run_spec):
    spec = """trials: 12
problem: {m: 40, n: 80, L: 6, k: 4, noise: 0.1}
solvers: [M-OMP, M-SP]
figures: []
readings: [{name: short, solvers: {M-OMP: {max_iter: 2}}, trials: 7}]
claims: [{says: Better, solver: M-SP, versus: M-OMP, expect: lower}]
"""
    run_spec(spec)
    shared = read("out/trials.csv").query("solver == 'M-SP' and trial < 7")["rel_error"]
    ratios = shared.to_numpy() / read("out/readings/trials.csv")["rel_error"].to_numpy()
    further = verdicts("out/readings/verdicts.csv").iloc[1]
    expected = f"{pd.Series(ratios).median():.3g} [{ratios.min():.3g}, {ratios.max():.3g}]"
    assert (further["ours"], further["verdict"]) == (expected, "reproduced")


def test_a_reading_of_a_swept_field_moves_the_claims_that_do_not_vary_it(run_spec):
    spec = """trials: 6
problem: {m: 40, n: 80, L: 6}
sweep: {k: [2, 4]}
solvers: [M-OMP]
figures: []
readings: [{name: four, problem: {k: 4}}]
claims:
  - &two {says: Two, solver: M-OMP, metric: iterations, where: {k: 2}, value: 2, factor: 1.1}
  - {<<: *two, says: There already, where: {k: 4}}
  - {<<: *two, says: Twice, where: {}, between: {k: [2, 4]}}
"""
    assert "12 solver runs to do" in run_spec(spec)
    assert verdicts()["outcome"].tolist() == [DEPENDS, "not reproduced", "reproduced"]
    assert set(verdicts("out/readings/verdicts.csv").index) == {"Two"}


def test_a_solver_that_a_reading_rules_out_is_not_judged_by_its_first_runs(run_spec):
    spec = """trials: 6
problem: {m: 40, n: 80, L: 6, k: 4}
score: rel_error
solvers: [auto, M-SP]
figures: []
readings: [{name: blind, solvers: {M-SP: {estimate_k: true}}}]
claims: [{says: Exact, solver: M-SP, value: 1e-15, factor: 100}]
"""
    assert 'M-SP is left out of spec under "blind"' in run_spec(spec)
    assert verdicts("out/readings/verdicts.csv")["result"].iloc[1] == "not measured"


def test_a_reading_that_cannot_decide_is_not_passed_over(run_spec):
    output = " ".join(run_spec(SPEC, "--report", "all.html").split())
    assert 'the reading "k = 3" has too few trials to decide a claim' in output
    assert "Some reading leaves 3 of the decided claims undecided." in output


def test_no_solver_is_said_to_fail_for_the_noise_that_a_reading_adds(run_spec, cli):
    run_spec("""trials: 6
problem: {m: 40, n: 80, L: 6, k: 4}
solvers: [M-OMP, M-SP]
figures: []
readings: [{name: noisy, problem: {snr_db: 20}}]
claims: [{says: Better, solver: M-SP, versus: M-OMP, expect: lower}]
""")
    assert "Neither" not in Path("out/verdicts.md").read_text(encoding="utf-8")
    cli("report out")
    assert ">0%<" not in Path("out/report.html").read_text(encoding="utf-8")


def test_a_reading_that_meets_the_papers_error_does_not_weaken_a_topic(run_spec):
    spec = """trials: 6
problem: {m: 40, n: 80, L: 6, k: 4}
solvers: [{name: M-OMP, label: 007}]
figures: []
readings: [{name: cut short, solvers: {007: {max_iter: 2}}}]
claims: [{says: It errs, topic: Errors, solver: 007, value: 0.5, factor: 3}]
"""
    assert "holds Errors (1/1)" in " ".join(run_spec(spec, "--report", "all.html").split())
    assert verdicts()["outcome"].tolist() == [DEPENDS]


class TestCheck:
    @pytest.fixture(autouse=True)
    def _reference(self, run_spec, cli):
        run_spec(SPEC)
        cli("check out --update")

    def test_passes_for_a_fresh_run(self, run_spec, cli):
        run_spec(SPEC, "--fresh")
        assert "7 cells agree" in cli("check out")

    def test_fails_for_a_drift_under_a_further_reading_alone(self, run_spec, cli):
        run_spec(SPEC.replace("max_iter: 2", "max_iter: 4"))
        drifts = [line for line in cli("check out", status=1).splitlines() if "drift" in line]
        assert all("cut short" in line for line in drifts)
        assert any("iterations differs in 8 of 8 trials" in line for line in drifts)
        assert any("reproduced, was not reproduced" in line for line in drifts)

    def test_fails_for_a_dropped_reading_until_it_is_renewed(self, run_spec, cli):
        run_spec(SPEC.partition("readings:")[0] + "claims:" + SPEC.partition("claims:")[2])
        assert "missing from the run" in cli("check out", status=1)
        cli("check out --update")
        cli("check out")
        assert not list(Path("results/reference").rglob("readings*.*"))
        assert not list(Path("results/reference").rglob("readings/*"))


def test_a_folder_that_lacks_its_readings_says_so(run_spec, cli):
    run_spec(SPEC)
    shutil.rmtree("out/readings")
    assert "has no trials.csv" in cli("report out", status=2)


def test_the_stored_folder_keeps_its_verdicts(cli):
    shutil.copytree(ROOT / "tests" / "stored" / "format-4", "old")
    before = verdicts("old/verdicts.csv")
    Path("old/verdicts.csv").unlink()
    cli("plot old")
    assert verdicts("old/verdicts.csv")["outcome"].tolist() == ["reproduced", DEPENDS]
    assert before["outcome"].tolist() == ["reproduced", DEPENDS]
