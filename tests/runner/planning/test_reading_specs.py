"""A further reading runs what a spec written that way would, and nothing twice."""

from pathlib import Path

import pandas as pd
import pytest
from helpers import assert_same_tables, read, untimed

BASE = """trials: 4
problem: {m: 30, n: 60, L: 4, k: 3}
solvers: [M-OMP, {name: BMStoIHT, gamma: 1, gradient: sum, max_iter: 20}]
figures: []
"""
READINGS = """readings:
  - {name: k = 5, problem: {k: 5}, trials: 2}
  - {name: twice the step, options: {GAMMA: 2}}
  - {name: no change, problem: {k: 3}, options: {gamma: 1.0}}
"""


def under(reading, folder="out"):
    rows = untimed(folder, "readings/trials.csv").query("reading == @reading")
    return rows.drop(columns="reading").reset_index(drop=True)


def assert_same_rows(first, second):
    pd.testing.assert_frame_equal(first, second.reset_index(drop=True), check_dtype=False)


def test_a_reading_is_the_spec_written_that_way(run_spec):
    run_spec(BASE + READINGS)
    run_spec(BASE.replace("k: 3", "k: 5"), "--out", "five", "--trials", 2)
    run_spec(BASE.replace("gamma: 1", "gamma: 2"), "--out", "twice")
    assert_same_rows(under("k = 5"), untimed("five"))
    assert_same_rows(under("twice the step"), untimed("twice").query("solver == 'BMStoIHT'"))
    assert under("no change").empty


def test_the_first_readings_tables_stay_and_no_run_is_repeated(run_spec):
    assert "16 solver runs to do, 0 reused" in run_spec(BASE + READINGS)
    assert "8 solver runs to do" in run_spec(BASE, "--out", "plain")
    assert_same_tables("out", "plain")
    assert "8 solver runs to do, 8 reused" in run_spec(BASE + READINGS, "--out", "plain")
    run_spec(BASE)
    assert not list(Path("out").glob("readings/*"))


def test_a_reading_has_at_most_the_trials_of_its_study(run_spec):
    assert "warning" not in run_spec(BASE + READINGS, "--trials", 1)
    assert set(read("out/readings/trials.csv")["trial"]) == {0}
    assert "gets only the 4 trials" in run_spec(BASE + READINGS.replace("trials: 2", "trials: 9"))
    assert read("out/readings/summary.csv")["trials"].max() == 4


def test_a_reading_sets_a_swept_field_to_one_value(run_spec):
    sweep = "sweep: {k: [2, 3], batch_size: [10, 30]}\n"
    reading = "readings: [{name: r, problem: {K: 3}, options: {batch_size: 15}}]"
    run_spec(BASE + sweep + reading)
    run_spec(BASE + "sweep: {k: [3], batch_size: [15]}", "--out", "plain")
    assert_same_rows(under("r"), untimed("plain").query("solver == 'BMStoIHT'"))


def test_a_reading_may_alter_single_solvers(run_spec):
    spec = BASE.replace("M-OMP", "M-OMP, auto, {name: M-SP, label: mine}")
    run_spec(spec + "readings: [{name: r, solvers: {MINE: {tol: 0}, auto: {estimate_k: true}}}]")
    assert set(under("r")["solver"]) == {"mine", "auto"}


def test_a_tuned_solver_is_tuned_as_in_the_first_reading_unless_the_option_is_set(run_spec):
    spec = BASE.replace("trials: 4", "trials: 10").replace("gamma: 1", "tune: {gamma: [0.01, 1]}")
    spec += """readings:
  - {name: other, options: {max_iter: 21}, trials: 2}
  - {name: set, options: {gamma: 0.01}, trials: 2}"""
    assert "8 tuning runs to do" in run_spec(spec)
    assert set(under("other").query("solver == 'BMStoIHT'")["tuned_to"]) == {"gamma = 1"}
    assert under("set")["tuned_to"].isna().all()
    assert (under("set")["rel_error"] > 0.5).all()


def test_studies_inherit_readings_and_only_keeps_those_of_the_others(run_spec, cli):
    studies = "studies: [{name: a}, {name: b, solvers: [M-SP]}, {name: c, readings: []}]"
    run_spec(BASE + READINGS + studies)
    before = untimed("out", "readings/trials.csv")
    assert set(zip(before["study"], before["reading"], strict=True)) == {
        ("a", "k = 5"),
        ("a", "twice the step"),
        ("b", "k = 5"),
    }
    cli("check out --update")
    for study in "abc":
        run_spec(BASE + READINGS + studies, "--only", study, "--fresh")
        assert_same_rows(untimed("out", "readings/trials.csv"), before)
        cli("check out")


@pytest.mark.parametrize(
    ("reading", "message"),
    [
        ("{name: r, problme: {k: 4}}", "readings[1].problme: unknown key 'problme'; did you mean"),
        ("{name: r, problem: {kk: 4}}", "readings[1].problem.kk: unknown key 'kk'"),
        ("{name: r, problem: {k: 400}}", "readings[1].problem.k:"),
        ("{name: r, problem: {n: 2}}", "readings[1]"),
        ("{name: FINE, problem: {k: 4}}", "readings[1].name: 'FINE' is given twice"),
        ("{name: First reading}", "stands for the study as written"),
        ("{name: ' '}", "is blank"),
        ("{problem: {k: 4}}", "readings[1].name: is required"),
        ("{name: r, options: {gama: 2}}", "options.gama: no solver here has it: unknown option"),
        ("{name: r, options: {lam: 2}}", "readings[1].options.lam: no solver here has it"),
        ("{name: r, options: {gamma: -2}}", "readings[1].options.gamma:"),
        ("{name: r, options: {batch_size: 99}}", "only m = 30 measurements"),
        ("{name: r, solvers: {M-SP: {tol: 0}}}", "readings[1].solvers.M-SP: unknown solver"),
        ("{name: r, solvers: {M-OMP: {gamma: 1}}}", "solvers.M-OMP.gamma: unknown M-OMP option"),
        ("{name: r, solvers: {BMStoIHT: {estimate_k: true}}}", "BMStoIHT needs k"),
        ("{name: r, solvers: {M-OMP: {estimate_k: 3}}}", "should be true or false"),
        ("{name: r, solvers: {M-OMP: {tol: 0.1}}}", "is swept; set it for all solvers"),
        ("{name: r, problem: {snr_db: 3}}", "is swept in other terms"),
        ("{name: r, trials: 0}", "readings[1].trials:"),
        ("k = 30", "should be a mapping"),
    ],
)
@pytest.mark.parametrize("in_a_study", [False, True])
def test_a_bad_reading_is_refused_with_its_line(run_spec, reading, message, in_a_study):
    readings = f"readings:\n      - {{name: fine, problem: {{L: 2}}}}\n      - {reading}\n"
    spec = BASE + "sweep: {tol: [1e-6, 1e-3], noise: [0, 0.1]}\n"
    spec += f"studies:\n  - {readings}" if in_a_study else f"\n{readings}"
    output = " ".join(run_spec(spec, status=2).split())
    assert "spec.yaml:9:" in output
    assert message in output
    assert not Path("out").exists()


def test_a_reading_cannot_take_away_what_a_claim_measures(run_spec):
    spec = """problem: {kind: video, size: [8, 4], atoms: 12}
solvers: [M-OMP]
claims: [{says: It is exact, solver: M-OMP, value: 1e-15, factor: 10}]
readings: [{name: frames, problem: {measure: frames}}]
"""
    output = " ".join(run_spec(spec, status=2).split())
    assert "spec.yaml:4: readings[0]: claims[0]: needs the true X" in output


def test_a_failure_under_a_reading_fails_the_run_and_names_it(run_spec):
    Path("plugin.py").write_text(
        "import mmvbench, numpy\n"
        "@mmvbench.register_solver('Frail')\n"
        "def frail(A, Y, k, *, breaks: bool = False):\n"
        "    assert not breaks\n"
        "    return numpy.linalg.pinv(A) @ Y\n"
    )
    spec = BASE + "readings: [{name: broken, options: {breaks: true}}]"
    output = run_spec(spec, "--plugin", "plugin.py", "--add", "mine", status=1)
    assert 'Frail failed in 4 runs, first at trial 0 under "broken"' in output


def test_only_settings_of_the_users_own_choosing_get_a_warning(run_spec):
    spec = BASE.replace("k: 3", "k: 20")
    claim = "claims: [{says: It fails, solver: M-OMP, value: 1, factor: 9, source: Figure 4}]"
    assert "k = 20 is beyond" in run_spec(spec)
    assert "warning" not in run_spec(spec + claim)
