"""`mmvbench run paper`, mostly with two small specs in place of the paper's."""

import json
import os
from functools import partial
from pathlib import Path

import pytest
from helpers import assert_same_tables, read

from mmvbench.cli import stamp, theory_figure
from mmvbench.cli.collection import COLLECTIONS, find_specs
from mmvbench.report.figures import layout
from mmvbench.runner import bounds
from mmvbench.runner.planning import plan
from mmvbench.runner.workers import side_by_side
from mmvbench.spec import load

SPEC = """
name: NAME
trials: 2
problem: {m: 10, n: 20, L: 2, k: 2}
solvers: [M-OMP]
figures: [{name: error}]
studies: [{name: NAME-study, title: About NAME}]
"""
RUN = "run paper --jobs 0"


def write_spec(path, name):
    Path(path).write_text(SPEC.replace("NAME", name), encoding="utf-8")


@pytest.fixture
def small(cli, monkeypatch, tmp_path_factory):
    """Makes the collection small. Gives the folders in which the theory figure has been drawn."""
    folder = tmp_path_factory.mktemp("bundled")
    bundled = {name: folder / f"{name}.yaml" for name in ("one", "two")}
    for name, path in bundled.items():
        write_spec(path, name)
    monkeypatch.setattr(load, "bundled_specs", lambda: bundled)
    monkeypatch.setitem(COLLECTIONS, "paper", COLLECTIONS["paper"]._replace(specs=(*bundled,)))
    drawn = []

    def theory(plot, **_):
        drawn.append(plot.parent.name)
        plot.write_bytes(b"figure")

    monkeypatch.setattr(theory_figure, "theory", theory)
    return drawn


def names_in(folder):
    return {path.name for path in Path(folder).iterdir()}


def test_each_spec_of_a_collection_is_bundled_and_names_its_folder():
    bundled = load.bundled_specs()
    assert not COLLECTIONS.keys() & bundled.keys()
    for name, collection in COLLECTIONS.items():
        paths, _ = find_specs([name])
        assert tuple(load.load_spec(path, {}).name for path in paths) == collection.specs


@pytest.mark.parametrize(("option", "home"), [("", "results"), ("--out there", "there")])
def test_all_goes_into_one_folder(small, cli, option, home):
    printed = cli(f"{RUN} {option}")
    assert names_in(".") == {home}
    theory = {"theory.png", "theory.txt", "theory.stamp.json", "report.stamp.json"}
    assert names_in(home) == {"one", "two", "report.html", *theory}
    page = Path(home, "report.html").read_text(encoding="utf-8")
    assert "About one" in page
    assert "About two" in page
    assert f"The report is {Path(home, 'report.html')}" in printed
    assert "About one" not in printed
    assert "About one" in cli(f"{RUN} {option} --verbose")


def test_the_folders_are_those_of_the_specs_run_by_name(small, cli):
    cli(f"{RUN} --trials 3 --seed 5 --add M-SP")
    cli("run one two --jobs 0 --trials 3 --seed 5 --add M-SP --out plain")
    for name in ("one", "two"):
        assert_same_tables(f"results/{name}", f"plain/{name}")
        assert names_in(f"results/{name}") == names_in(f"plain/{name}")
        assert len(read(f"results/{name}/trials.csv")) == 3 * 2


def test_another_report_and_further_specs(small, cli):
    write_spec("mine.yaml", "mine")
    cli("run two PAPER mine.yaml paper one --jobs 0 --report page.html")
    page = Path("page.html").read_text(encoding="utf-8")
    assert all(f"About {name}" in page for name in ("one", "two", "mine"))
    assert not Path("results/report.html").exists()
    assert "is taken" in cli("run paper mine.yaml mine.yaml", status=2)


def test_only_keeps_the_other_specs_in_the_report(small, cli):
    cli(f"{RUN} --only two-study")
    assert names_in("results") == {"two", "report.html"}
    printed = cli(f"{RUN} --only one-study --fresh")
    assert "two:" not in printed
    page = Path("results/report.html").read_text(encoding="utf-8")
    assert page.index("About one") < page.index("About two")


def test_the_theory_figure_is_drawn_only_when_it_must_be(small, cli, monkeypatch):
    cli(RUN)
    assert "Drawing" not in cli(RUN)
    cli(f"{RUN} --trials 1 --seed 1")
    assert len(small) == 1
    changes = [
        Path("results/theory.png").unlink,
        Path("results/theory.txt").unlink,
        partial(Path("results/theory.stamp.json").write_text, "{"),
        partial(monkeypatch.setattr, stamp, "_package_contents", lambda: "another"),
    ]
    for change in changes:
        small.clear()
        change()
        cli(f"{RUN} --verbose")
        assert small == ["results"]
    cli(f"{RUN} --fresh")
    assert len(small) == 2


def test_with_nothing_to_do_it_says_the_same_without_planning(small, cli, monkeypatch):
    spec = load.bundled_specs()["one"]
    claim = "claims: [{says: Exact, topic: It works, solver: M-OMP, value: 1e-15, factor: 99}]"
    spec.write_text(spec.read_text() + claim)
    cli(RUN)
    Path("results/report.stamp.json").unlink()
    in_full = cli(RUN)
    assert "It works" in in_full
    monkeypatch.setattr(plan, "make_plan", None)
    assert cli(RUN) == in_full


@pytest.mark.parametrize(
    "change",
    [
        Path("results/report.html").unlink,
        Path("results/two/figures/error.pdf").unlink,
        Path("results/one/trials.sqlite").unlink,
        Path("results/one/unfinished.txt").touch,
        partial(Path("results/one/summary.csv").write_text, "edited"),
        partial(Path("results/report.stamp.json").write_text, "[]"),
        lambda: write_spec(load.bundled_specs()["two"], "two "),
        "--trials 3",
        "--seed 1",
        "--fresh",
        "--add M-SP",
        "--report other.html",
    ],
)
def test_any_change_gives_it_something_to_do(small, cli, monkeypatch, change):
    cli(RUN)
    planned = []
    make_plan = plan.make_plan
    monkeypatch.setattr(plan, "make_plan", lambda *a, **k: planned.append(1) or make_plan(*a, **k))
    if callable(change):
        change()
    cli(RUN if callable(change) else f"{RUN} {change}")
    assert len(planned) == 2


def test_the_theory_files_are_those_of_the_command(cli, monkeypatch):
    monkeypatch.setattr(bounds, "RUNS", 1)
    theory_figure.draw_theory(Path())
    printed = cli("theory -m 40000 -n 12 -k 2 -L 5 -b 20000 --noise 1e-6 --plot theory.png")
    assert Path("theory.txt").read_text(encoding="utf-8") == printed
    assert "converges linearly" in printed


def test_a_file_of_that_name_wins_and_a_folder_does_not(small, cli):
    write_spec("paper", "mine")
    cli(RUN)
    assert names_in("results") == {"mine"}
    Path("paper").unlink()
    Path("paper").mkdir()
    write_spec("one", "not-bundled")
    cli(f"{RUN} --out paper")
    assert {"one", "two", "report.html"} <= names_in("paper")


def test_it_is_listed_and_suggested(cli):
    assert "\n  paper " in cli("list")
    assert "`paper`:" in cli("run --help")
    for mistake in ("papre", "paper.yaml"):
        assert "did you mean 'paper'?" in cli("run", mistake, status=2)


def test_a_folder_in_place_of_the_report_is_refused_before_any_work(small, cli):
    Path("results/report.html").mkdir(parents=True)
    assert "cannot write the report" in cli(RUN, status=2)
    assert names_in("results") == {"report.html"}


def test_an_interrupt_while_drawing_loses_no_trial(small, cli, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(side_by_side, "work_ahead", interrupt)
        cli(RUN, status=130)
    assert "did not end" in cli("report results")
    assert cli(RUN).count("0 solver runs to do, 2 reused") == 2
    assert "did not end" not in cli("report results")


@pytest.mark.renders
def test_other_processes_draw_the_same_figures(small, cli, monkeypatch):
    monkeypatch.setitem(COLLECTIONS, "paper", COLLECTIONS["paper"]._replace(has_theory=False))
    with monkeypatch.context() as patch:
        patch.setattr(layout, "write_figure", None)  # so this process cannot draw
        cli("run paper --jobs 2")
    index = Path("results/one/figures.json")
    drawn_there = json.loads(index.read_bytes())
    index.unlink()
    cli("plot results/one")
    assert json.loads(index.read_bytes()) == drawn_there


@pytest.mark.parametrize("jobs", [0, 1])
def test_one_job_starts_no_process(tmp_path, jobs):
    side_by_side.work_ahead([(tmp_path / "done").touch] * 2, jobs)
    assert not names_in(tmp_path)


def test_a_process_that_dies_leaves_its_work_to_the_caller_but_an_error_is_raised(tmp_path):
    side_by_side.work_ahead([partial(os._exit, 1)] * 2, 2)
    with pytest.raises(FileNotFoundError):
        side_by_side.work_ahead([(tmp_path / "missing").read_bytes] * 2, 2)
