"""Figures and tables for one column of a paper, and the field's usual axes."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, read
from matplotlib.colors import to_rgb
from matplotlib.text import Text

import mmvbench
from mmvbench.report.analysis import analyse
from mmvbench.report.figures import draw_figures
from mmvbench.report.figures.layout import COLUMN, SCREEN, write_figure
from mmvbench.report.folder import ResultFolder
from mmvbench.solvers.builtin import BUILT_IN

SPEC = """
trials: 3
problem: {m: 20, n: 40, L: 4, k: 8}
sweep: {snr_db: [0, 15, 30]}
solvers: [M-OMP, M-SP, Oracle]
figures: [{kind: sweep, x: snr_db, y: nmse_db}]
"""
has_ieeetran = shutil.which("kpsewhich") and not subprocess.call(["kpsewhich", "IEEEtran.cls"])


def figures(medium=SCREEN):
    analysis = analyse(ResultFolder(Path("out")))
    drawn = draw_figures(analysis.folder, analysis.summary, analysis.contests, medium)
    return [drawing.figure for _, drawing in drawn]


def heights(figure):
    return np.array([line.get_ydata() for line in figure.axes[0].lines], float)


def test_nmse_and_the_mean_are_those_of_the_trials(run_spec):
    more = "{kind: sweep, x: snr_db, average: mean}, "
    more += "{kind: sweep, x: snr_db, y: nmse_db, average: median}]"
    run_spec(SPEC.replace("nmse_db}]", f"nmse_db}}, {more}"))
    errors = read("out/trials.csv").sort_values(["solver", "snr_db"])["rel_error"].to_numpy()
    errors = errors.reshape(3, 3, 3)
    nmse, mean, median = map(heights, figures())
    assert nmse == pytest.approx(10 * np.log10((errors**2).mean(axis=2)))
    assert mean == pytest.approx(errors.mean(axis=2))
    assert median == pytest.approx(20 * np.log10(np.median(errors, axis=2)))
    assert sorted(read("out/summary.csv")["nmse_db"]) == pytest.approx(sorted(nmse.ravel()))


def test_a_source_distance_of_zero_is_drawn(run_spec):
    run_spec("""
trials: 3
problem: {kind: evoked, m: 30, grid_step: 25, L: 9, k: 2}
sweep: {snr_db: [-20, 40]}
solvers: [M-OMP, Oracle]
figures: [{kind: sweep, x: snr_db, y: source_distance}]
""")
    (figure,) = figures()
    assert figure.axes[0].get_yscale() == "linear"
    assert heights(figure)[1].tolist() == [0, 0]


@pytest.mark.parametrize("kind", ["curves", "sweep, x: L", "comparison", "phase, x: L, y: k"])
def test_any_figure_takes_its_labels_as_text(run_spec, kind):
    figure = f"figures: [{{kind: {kind}, xlabel: k, ylabel: '$\\bad$'}}]"
    run_spec(
        SPEC.partition("sweep")[0] + f"sweep: {{L: [1, 2], k: [1, 2]}}\nsolvers: M-OMP\n{figure}"
    )
    for medium in (SCREEN, COLUMN):
        axes = figures(medium)[0].axes
        assert "k" in [ax.get_xlabel() for ax in axes]
        assert axes[0].get_ylabel() == r"\$\bad\$"


@pytest.mark.parametrize(
    ("top", "study", "column", "expected"),
    [
        ("k: 2", "sweep: {k_over_m: [0.2, 0.3]}", "k", [4, 6]),
        ("k: 2", "problem: {K_over_m: 0.2}", "k", [4]),
        ("k_over_m: 0.2", "sweep: {k: [1, 2]}", "k", [1, 2]),
        ("k: 2, snr_db: 9", "sweep: {noise: [0, 0.5]}", "noise", [0, 0.5]),
        ("k: 2, snr_db: 9", "problem: {noise: 0}", "noise", [0]),
        ("k: 2, noise: 0.1", "sweep: {snr_db: [0]}", "snr_db", [0]),
    ],
)
def test_a_field_overrides_the_same_one_in_other_terms(run_spec, top, study, column, expected):
    problem = f"problem: {{m: 20, n: 30, L: 2, {top}}}"
    run_spec(f"trials: 1\nfigures: []\nsolvers: M-OMP\n{problem}\nstudies: [{{{study}}}]")
    assert read("out/trials.csv")[column].tolist() == expected


@pytest.fixture
def _no_overview(monkeypatch):
    """It is slow to draw for many solvers or settings, and is no part of a paper."""
    monkeypatch.setattr("mmvbench.report.figures.draw_standing", lambda *_: [])


@pytest.fixture
def crowded(run_spec, _no_overview):
    """Two solvers of the user's among many."""
    for name in ("First", "Second"):
        mmvbench.register_solver(name)(lambda A, Y: np.linalg.pinv(A) @ Y)
    names = [s.name for s in BUILT_IN if s.name.startswith(("M-", "R", "S", "T"))]
    rivals = ", ".join(f"{{name: {name}, max_iter: 2}}" for name in names)
    spec = SPEC.replace("M-OMP, M-SP", rivals).replace("k: 8", "k: 2").replace("0, 15, 30", "0, 9")
    run_spec(spec, "--add", "mine", "--trials", 1)


def test_the_users_solvers_stand_out_and_all_curves_differ_in_grey(crowded):
    for medium in (SCREEN, COLUMN):
        lines = figures(medium)[-1].axes[0].lines
        for own in lines[-2:]:
            others = [line for line in lines if line is not own]
            gaps = [np.subtract(to_rgb(own.get_color()), to_rgb(o.get_color())) for o in others]
            assert np.linalg.norm(gaps, axis=1).min() > 0.3
            assert own.get_linewidth() > 1.5 * max(line.get_linewidth() for line in lines[:-2])
    assert len({line.get_marker() for line in lines}) == len(lines) > 15
    assert len({str(line._unscaled_dash_pattern) for line in lines}) == len(lines)


@pytest.mark.renders
def test_a_figure_is_one_column_wide_with_embedded_fonts_of_8_points_and_no_title(run_spec, cli):
    run_spec(SPEC.replace("30]}", "30], L: [1, 4]}"))
    cli("plot out --paper")
    files = list(Path("out/paper").glob("*.pdf"))
    assert len(files) == 2
    for pdf in map(Path.read_bytes, files):
        assert float(re.search(rb"MediaBox \[ 0 0 ([\d.]+)", pdf)[1]) == pytest.approx(251, abs=1)
        assert b"/FontFile2" in pdf
        assert b"/Type3" not in pdf
    for figure in figures(COLUMN):
        assert {text.get_fontsize() for text in figure.findobj(Text) if text.get_text()} == {8}
        assert figure.get_suptitle() == figure.axes[0].get_title() == ""


def test_a_table_has_solvers_against_settings_with_the_best_rival_in_bold(run_spec, cli):
    run_spec(SPEC)
    cli("plot out --paper")
    text = Path("out/paper/table-spec-nmse-db.tex").read_text(encoding="utf-8")
    header, *rows = (line[:-3].split(" & ") for line in text.split("\n") if " & " in line)
    assert header == ["SNR (dB)", "0", "15", "30"]
    assert [row[0] for row in rows] == ["M-OMP", "M-SP", "Oracle"]
    nmse = read("out/summary.csv").pivot(index="solver", columns="snr_db", values="nmse_db")
    nmse, cells = nmse.to_numpy().round(1), np.array(rows)[:, 1:]
    assert np.array_equal(np.vectorize(lambda c: float(re.sub(r"[^-\d.]", "", c)))(cells), nmse)
    is_bold = np.char.startswith(cells, r"\textbf")
    assert is_bold.tolist() == [*(nmse[:2] < nmse[1::-1]).tolist(), [False] * 3]
    assert is_bold.any()


def test_a_solver_gains_nothing_by_failing(run_spec, cli):
    @mmvbench.register_solver("Picky")
    def picky(A, Y, k):
        assert Y[0, 0] > 0
        return mmvbench.solve(A, Y, k).X

    spec = SPEC.replace("M-OMP, M-SP", "Picky, {name: M-NIHT, max_iter: 1}").replace("k: 8", "k: 3")
    run_spec(spec.replace("db}]", "db}, {kind: sweep, x: snr_db}]"), "--trials", 9, status=1)
    errors = read("out/trials.csv").query("solver == 'Picky' and snr_db == 30")["rel_error"]
    assert heights(figures()[0])[0, 2] == pytest.approx(
        10 * np.log10(errors.isna().mean()), abs=0.1
    )
    cli("plot out --paper")
    assert "without the runs of Picky" in Path("out/paper/preview.tex").read_text()
    assert not re.search(r"Picky &.*textbf", Path("out/paper/table-spec-rel-error.tex").read_text())


@pytest.mark.parametrize("version", [1, 2, 3])
def test_every_format_can_be_set_for_a_paper(cli, version):
    shutil.copytree(ROOT / "tests" / "stored" / f"format-{version}", "old")
    assert {".pdf", ".tex"} == {Path(line).suffix for line in cli("plot old --paper").split()}


@pytest.mark.skipif(not has_ieeetran, reason="needs pdflatex with IEEEtran")
@pytest.mark.usefixtures("_no_overview")
def test_wide_tables_and_awkward_names_fit_an_ieee_page(run_spec, cli, monkeypatch):
    label = r"[a] 100% & $\input{x}_ 算法 " + "W" * 40
    spec = SPEC.replace("0, 15, 30", ", ".join(map(str, range(-20, 200, 10))))
    spec = spec.replace("M-SP", f"{{name: M-SP, label: '{label}'}}").replace(
        "y: nmse_db", "y: rel_error"
    )
    run_spec(spec + f"name: '{label[:-40]}'", "--add", "M-HTP", "--trials", 1)
    monkeypatch.setattr("mmvbench.report.figures.layout.write_figure", write_figure)
    cli("plot out --paper")
    command = ["pdflatex", "-halt-on-error", "-no-shell-escape", "preview"]
    log = subprocess.check_output(command, cwd="out/paper", stdin=subprocess.DEVNULL)
    assert b"Float too large" not in log
    assert b"Overfull" not in log
