"""Verdicts, the regression, figures, tables and the page."""

import json
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, read
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from mmvbench.algorithms import cosamp, sp, sto_iht
from mmvbench.files.results import FORMAT, defuse, file_name, restore
from mmvbench.numerics import iterate
from mmvbench.numerics.linalg import largest
from mmvbench.problems import synthetic
from mmvbench.problems.noises import recorder
from mmvbench.report.claims.verdicts import judge, median_interval
from mmvbench.report.figures import draw_figures
from mmvbench.report.figures.phase import half_success
from mmvbench.report.folder import ResultFolder
from mmvbench.report.summary import summarise, wilson_interval
from mmvbench.spec.model import Claim, Study

SPEC = """
name: small
trials: 10
problem: {m: 40, n: 80, L: 6, k: 5}
solvers: [M-OMP, {name: BMStoIHT, batch_size: 10, gamma: 1, gradient: sum}]
figures: []
claims:
  - {says: OMP is better, solver: M-OMP, versus: BMStoIHT, expect: lower}
  - {says: OMP is faster, metric: seconds, solver: M-OMP, versus: BMStoIHT, expect: lower}
"""


def edit(path, change):
    table = pd.read_csv(path)
    change(table).to_csv(path, index=False)


@pytest.mark.parametrize("successes", [0, 1, 25, 50])
def test_wilson_interval_agrees_with_scipy(successes):
    expected = stats.binomtest(successes, 50).proportion_ci(method="wilson")
    assert wilson_interval(successes, 50) == pytest.approx(tuple(expected), abs=1e-7)


@pytest.mark.parametrize("n", [6, 11, 50])
def test_median_interval_agrees_with_scipy(n):
    sample = np.random.default_rng(n).lognormal(size=n)
    assert median_interval(pd.Series(sample))[1:] == tuple(
        stats.quantile_test(sample).confidence_interval()
    )


def verdict(samples, **claim):
    rows = [
        {"solver": solver, "L": L, "trial": trial, "rel_error": value}
        for (solver, L), values in samples.items()
        for trial, value in enumerate(values)
    ]
    study = Study(name="s", sweep={"L": [1, 2]})
    return judge(Claim(says="", solver="a", **claim), study, pd.DataFrame(rows)).verdict


SPREAD = np.linspace(0.9, 1.1, 20)


@pytest.mark.parametrize(
    ("sample", "expected"),
    [
        (SPREAD, "reproduced"),
        (SPREAD * 3, "not reproduced"),
        (SPREAD / 3, "not reproduced"),
        (SPREAD * 2, "inconclusive"),
        (SPREAD[:5], "inconclusive"),
        ([*SPREAD, np.nan], "inconclusive"),
    ],
)
def test_a_reported_value(sample, expected):
    assert verdict({("a", "1"): sample}, value=1, factor=2) == expected


def test_an_ordering_must_hold_in_every_setting():
    samples = {("a", "1"): SPREAD, ("a", "2"): 4 * SPREAD, ("b", ""): 2 * SPREAD}
    assert verdict(samples, versus="b", expect="lower") == "not reproduced"
    assert verdict(samples, versus="b", expect="lower", where={"L": "1"}) == "reproduced"
    assert verdict(samples, versus="b", expect="higher", where={"L": "2"}) == "reproduced"
    assert verdict(samples, between={"L": ("1", "2")}, value=4, factor=1.01) == "reproduced"


def test_rounding_errors_are_not_ordered():
    samples = {("a", "1"): 1e-16 * SPREAD, ("b", "1"): 1e-15 * SPREAD}
    assert verdict(samples, versus="b", expect="lower") == "not reproduced"


def timed(seconds, **claim):
    """`seconds` maps a solver and a size to the times of the trials."""
    rows = [
        {"solver": solver, "L": str(L), "trial": trial, "seconds": value, "rel_error": 0}
        for (solver, L), values in seconds.items()
        for trial, value in enumerate(values)
    ]
    study = Study(name="s", sweep={"L": list(dict.fromkeys(L for _, L in seconds))})
    claim = Claim(says="", solver="a", metric="seconds", **claim)
    return judge(claim, study, pd.DataFrame(rows))


def test_a_slope_is_fitted_over_all_sizes():
    sizes, rng = np.array([40, 80, 160, 320, 640]), np.random.default_rng(0)
    times = sizes * [1, 1, 1, 1, 1.5] * rng.lognormal(0, 0.05, (21, 5))  # the last leaves the cache
    seconds = {("a", L): times[:, i] for i, L in enumerate(sizes.tolist())}
    slopes = [stats.linregress(np.log(sizes), np.log(trial)).slope for trial in times]
    low, high = stats.quantile_test(slopes).confidence_interval()
    linear = timed(seconds, slope="L", value=1, factor=1.25)
    assert linear.ours == f"{np.median(slopes):.3g} [{low:.3g}, {high:.3g}]"
    assert f"interval {low:.2f} to {high:.2f}), from L = 40 to 640" in linear.result
    assert linear.verdict == "reproduced"
    assert timed(seconds, slope="L", value=2, factor=1.25).verdict == "not reproduced"
    assert (
        timed(seconds, between={"L": ("320", "640")}, value=2, factor=1.25).verdict != "reproduced"
    )


@pytest.mark.parametrize(("ratio", "is_near"), [(0.1, False), (0.7, True), (1.4, True), (9, False)])
def test_a_verdict_on_time_says_if_another_machine_may_reverse_it(ratio, is_near):
    seconds = {("a", 1): ratio * SPREAD, ("b", 1): np.ones(20)}
    assert timed(seconds, versus="b", expect="lower").may_reverse == is_near
    assert timed(seconds, value=1, factor=1000).may_reverse


@pytest.mark.parametrize("claim", ["slope: n", "slope: noise", "slope: k, where: {k: 2}"])
def test_a_slope_needs_a_sweep_of_positive_sizes(run_spec, claim):
    spec = "problem: {m: 9, n: 20, L: 1}\nsweep: {k: [2, 3], noise: [0, 1]}\nsolvers: [M-OMP]\n"
    spec += f"claims: [{{says: x, solver: M-OMP, value: 1, factor: 2, {claim}}}]"
    assert "claims[0].slope" in run_spec(spec, status=2)


@pytest.mark.parametrize("claim", [{"versus": "b"}, {"slope": "L"}])
def test_infinite_times_are_not_about_equal(claim):
    never = {(solver, L): [np.inf] * 9 for solver in "ab" for L in (1, 2)}
    found = timed(never, value=1, factor=2, **claim)
    assert (found.verdict, found.result) == ("inconclusive", "not measured")
    assert "a result from each" in found.caveat


def test_a_ratio_to_an_infinite_time_is_zero():
    seconds = {("a", 1): SPREAD, ("b", 1): [np.inf] * 20}
    assert timed(seconds, versus="b", expect="lower").ours == "0 [0, 0]"


def test_a_verdict_flips_with_the_data_behind_it(run_spec, cli):
    assert "reproduced      OMP is better" in run_spec(SPEC)
    assert read("out/verdicts.csv")["verdict"][0] == "reproduced"
    edit(
        "out/trials.csv",
        lambda t: t.assign(rel_error=t["rel_error"].mask(t["solver"] == "M-OMP", 9.0)),
    )
    cli("plot out")
    assert read("out/verdicts.csv")["verdict"][0] == "not reproduced"


@pytest.fixture
def _reference(run_spec, cli):
    run_spec(SPEC)
    assert "no reference" in cli("check out", status=2)
    cli("check out --update")


@pytest.mark.usefixtures("_reference")
class TestCheck:
    def test_passes_for_a_fresh_run_whatever_its_times_and_last_digits(self, run_spec, cli):
        run_spec(SPEC, "--fresh")
        edit(
            "out/trials.csv",
            lambda t: t.assign(seconds=1 / t["seconds"], rel_error=t["rel_error"] + 5e-15),
        )
        cli("plot out")
        assert "2 cells agree" in cli("check out")
        assert "host" not in Path("results/reference/small/manifest.json").read_text()

    def test_fails_for_a_halved_step(self, run_spec, cli, monkeypatch):
        whole = sto_iht.step_size
        monkeypatch.setattr(sto_iht, "step_size", lambda *arguments: whole(*arguments) / 2)
        run_spec(SPEC, "--fresh")
        output = cli("check out", status=1)
        assert "drift: small, BMStoIHT" in output
        assert "drift: small, M-OMP" not in output

    def test_fails_for_a_wrong_row_norm(self, run_spec, cli, monkeypatch):
        def by_largest_entry(X, k):
            rows = largest(np.abs(X).max(axis=1), k)
            return iterate.Iterate(rows, X[rows])

        monkeypatch.setattr(sto_iht, "hard_threshold", by_largest_entry)
        run_spec(SPEC, "--fresh")
        assert "drift: small, BMStoIHT" in cli("check out", status=1)

    def test_fails_for_a_drift_of_three_percent(self, cli):
        edit("out/trials.csv", lambda t: t.assign(rel_error=1.03 * t["rel_error"]))
        cli("plot out")
        assert "rel_error differs in 10 of 10 trials" in cli("check out", status=1)

    def test_passes_if_a_few_runs_take_another_path(self, cli):
        edit(
            "out/trials.csv",
            lambda t: t.assign(rel_error=t["rel_error"] * (1 + (t.trial == 3) / 9)),
        )
        cli("plot out")
        cli("check out")

    def test_fails_for_a_missing_row(self, cli):
        edit("out/summary.csv", lambda table: table.iloc[1:])
        assert "M-OMP, m = 40, n = 80, L = 6, k = 5, noise = 0: missing" in cli(
            "check out", status=1
        )

    def test_fails_for_a_changed_cell(self, cli):
        whole = read("out/summary.csv")
        for column, value in [
            ("rel_error_median", 1e-9),
            ("rel_error_median", np.nan),
            ("success_rate", 0.5),
            ("stalled", 3),
            ("failed", 1),
            ("rel_error_q75", 0.5),
            ("recall", 0.5),
        ]:
            changed = whole.assign(**{column: whole[column].mask(whole.index == 0, value)})
            changed.to_csv("out/summary.csv", index=False)
            assert column in cli("check out", status=1)

    def test_a_renewed_reference_forgets_dropped_claims(self, run_spec, cli):
        run_spec(SPEC.partition("claims:")[0])
        assert "missing, was reproduced" in cli("check out", status=1)
        cli("check out --update")
        cli("check out")

    @pytest.mark.parametrize("flag", ["--seed", "--trials"])
    def test_refuses_a_run_that_cannot_be_compared(self, run_spec, cli, flag):
        run_spec(SPEC, flag, 3)
        assert "cannot compare" in cli("check out", status=2)


@pytest.mark.parametrize(
    ("solver", "module", "factor"),
    [("M-CoSaMP", cosamp, 0.5), ("M-SP", sp, 2), ("M-OMP", None, 1.1)],
)
def test_check_fails_for_a_wrong_count_of_candidates_or_noise(
    solver, module, factor, run_spec, cli, monkeypatch
):
    spec = "trials: 20\nproblem: {m: 40, n: 80, L: 2, k: 12, noise: 0.1}\n"
    spec += f"solvers: [{solver}]\nfigures: []"
    run_spec(spec)
    cli("check out --update")
    if module:
        monkeypatch.setattr(
            module, "largest", lambda scores, count: largest(scores, int(factor * count))
        )
    else:
        monkeypatch.setattr(synthetic, "recorder", lambda *a: lambda L: factor * recorder(*a)(L))
    run_spec(spec, "--fresh")
    assert "differs in" in cli("check out", status=1)


def test_a_reference_of_format_1_is_checked_by_its_summary(cli):
    shutil.copytree(ROOT / "tests" / "stored" / "format-1", "old")
    cli("run old/spec.yaml --out new --jobs 0")
    assert "3 cells agree" in cli("check new --reference old")
    edit("new/summary.csv", lambda table: table.assign(rel_error_median=1e-3))
    cli("check new --reference old", status=1)


def test_a_newer_format_is_refused(run_spec, cli):
    run_spec(SPEC)
    Path("out/manifest.json").write_text(json.dumps({"format": 99}))
    assert "upgrade mmvbench" in cli("report out", status=2)


def test_plot_needs_only_the_csv_files(run_spec, cli):
    run_spec(SPEC + "sweep: {k: [2, 4]}")
    Path("bare").mkdir()
    for name in ("trials.csv", "curves.csv"):
        shutil.copy(f"out/{name}", "bare")
    assert "small-curves.png" in cli("plot bare")


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_stored_folders_still_open(cli, version):
    shutil.copytree(ROOT / "tests" / "stored" / f"format-{version}", "old")
    before = read("old/summary.csv")
    cli("plot old")
    cli("report old")
    pd.testing.assert_frame_equal(read("old/summary.csv")[list(before)], before)
    cli("run old/spec.yaml --out old --jobs 0")


def drawings(folder="out"):
    folder = ResultFolder(Path(folder))
    return {drawing.name: drawing.figure for _, drawing in draw_figures(folder, summarise(folder))}


def test_common_iterations_cut_the_curve_where_the_first_trial_ends(run_spec):
    figures = "[{name: carry, x: iteration}, {name: common, x: iteration, iterations: common}]"
    run_spec(SPEC.replace("figures: []", f"figures: {figures}"))
    ends = {name: figure.axes[0].lines[1].get_xdata()[-1] for name, figure in drawings().items()}
    iterations = read("out/trials.csv").query("solver == 'BMStoIHT'")["iterations"]
    assert ends["carry"] == iterations.max()
    assert 0.94 * iterations.min() <= ends["common"] <= iterations.min()


@pytest.mark.renders
def test_phase_figures(run_spec):
    run_spec(
        "trials: 4\nproblem: {n: 40, L: 2}\nsweep: {m: [10, 20], k_over_m: [0.1, 0.9]}\n"
        "solvers: [M-OMP]\nfigures: [{kind: phase, name: p, x: m, y: k_over_m}]"
    )
    figures = drawings()
    assert figures["p"].axes[0].collections[0].get_array().tolist() == [[1, 1], [0, 0]]
    assert list(figures["p-50"].axes[0].lines[0].get_ydata()) == pytest.approx([0.5, 0.5])
    assert half_success(pd.Series([1, 0.8, 0.2, 0.6], [1, 2, 3, 4])) == pytest.approx(2.5)


LABELS = [
    "=1+1",
    "_<script>alert(1)</script>",
    r"$\frac{$ 50% & [x]|y ~^#",
    "NA",
    "[1] \u03b3 \u4e2d \xe9",
]


@pytest.fixture
def hostile(cli):
    spec = {
        "name": "../../up",
        "title": "<b>$x^$</b>",
        "trials": 1,
        "problem": {"m": 10, "n": 12, "L": 2, "k": 1},
        "solvers": [{"name": "M-OMP", "label": label} for label in LABELS],
        "claims": [{"says": "@<i>", "solver": LABELS[1], "value": 1, "factor": 2}],
        "figures": [{"name": "/tmp/../x"}, {"kind": "comparison"}],
    }
    Path("s.yaml").write_text(json.dumps(spec))
    cli("run s.yaml --jobs 0")
    return Path("results/up")


@pytest.mark.renders
def test_names_and_labels_stay_text(hostile, cli):
    assert {path.name for path in Path().iterdir()} == {"s.yaml", "results"}
    assert (hostile / "figures" / "tmp-..-x.png").exists()
    assert ",'=1+1," in (hostile / "trials.csv").read_text(encoding="utf-8")
    assert ResultFolder(hostile).trials["solver"].tolist() == LABELS
    legend = drawings(hostile)["tmp-..-x"].legends[0]
    assert [text.get_text().replace(r"\$", "$") for text in legend.get_texts()] == LABELS
    assert "<script>" not in (hostile / "tables" / "up.md").read_text(encoding="utf-8")

    class Page(HTMLParser):
        def handle_starttag(self, tag, attributes):
            tags.add(tag)
            sources.extend(value for name, value in attributes if name in ("src", "href"))

        def handle_data(self, data):
            texts.append(data)

    tags, sources, texts = set(), [], []
    cli("report", hostile)
    Page().feed((hostile / "report.html").read_text(encoding="utf-8"))
    assert not tags & {"script", "b", "i"}
    assert set(LABELS) <= set(texts)
    assert {source[:5] for source in sources if source[0] != "#"} == {"data:"}


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_table_compiles(hostile):
    Path("t.tex").write_text(
        r"\documentclass{article}\begin{document}\input{results/up/tables/up}\end{document}"
    )
    done = subprocess.run(["pdflatex", "-halt-on-error", "t.tex"], capture_output=True, check=False)
    assert done.returncode == 0, done.stdout.decode(errors="replace")


@given(st.text("'=+-@ a1./\\"))
def test_any_text_survives_a_csv_and_makes_a_safe_file_name(text):
    assert restore(defuse(text)) == text
    assert not defuse(text).startswith(("=", "+", "@"))
    assert Path("out", file_name(text)).resolve().parent == Path("out").resolve()
