"""A figure is drawn again only if what it shows has changed."""

from pathlib import Path

import pytest
from helpers import read

from mmvbench.report import figure_cache
from mmvbench.report.figures import layout

SPEC = """
trials: 2
problem: {m: 10, n: 20, L: 2, k: 2}
solvers: [M-OMP]
figures: [{name: error}]
studies: [{name: first}, {name: second, problem: {k: 3}}]
"""


@pytest.fixture
def drawn(run_spec, monkeypatch):
    """After a first run, a function that gives the titles of the figures drawn since."""
    titles = []

    def write_figure(figure, stream, kind, medium=None):
        titles.append(figure.get_suptitle())
        stream.write(f"{kind} of {figure.get_suptitle()}".encode())

    def since():
        found, titles[:] = set(titles), []
        return found

    monkeypatch.setattr(layout, "write_figure", write_figure)
    run_spec(SPEC)
    assert since() == {"first", "second"}
    return since


def test_nothing_is_drawn_twice_and_nothing_is_lost(drawn, run_spec, cli):
    before = sorted(Path("out/figures").iterdir())
    run_spec(SPEC)
    cli("plot out")
    cli("report out")
    assert not drawn()
    assert sorted(Path("out/figures").iterdir()) == before


@pytest.mark.parametrize("change", ["{k: 4}", "{k: 3}, figures: [{name: error, ylabel: e}]"])
def test_a_change_to_one_study_leaves_the_other_alone(drawn, run_spec, change):
    run_spec(SPEC.replace("{k: 3}", change))
    assert drawn() == {"second"}
    assert Path("out/figures/error.png").read_text() == "png of first"
    assert Path("out/figures/error-2.png").read_text() == "png of second"


@pytest.mark.parametrize(("table", "command"), [("trials.csv", "report"), ("curves.csv", "plot")])
def test_edited_tables(drawn, cli, table, command):
    read(f"out/{table}").iloc[1:].to_csv(f"out/{table}", index=False)
    cli(command, "out")
    assert "first" in drawn()


@pytest.mark.parametrize("damage", [Path.unlink, lambda path: path.write_text("[]")])
def test_a_missing_or_damaged_file(drawn, cli, damage):
    for name in ("figures/error.pdf", "figures/error.png", "figures.json"):
        damage(Path("out", name))
        cli("plot out")
        assert "first" in drawn(), name


def test_other_drawing_code(drawn, cli, monkeypatch):
    monkeypatch.setattr(figure_cache, "_code_digest", lambda: "another")
    cli("plot out")
    assert drawn() == {"first", "second"}
