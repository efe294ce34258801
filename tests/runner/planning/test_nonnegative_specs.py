"""`nonnegative` in a spec, for a study and for one solver."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import error, planted, read

import mmvbench

RECORDED = "trials: 1\nfigures: []\nproblem: {kind: file, A: A.npy, Y: Y.npy, X: truth.npy, k: 3}\n"


@pytest.fixture
def errors(cli):
    """Those of `solve` with and without the constraint, on data that are saved for a spec."""
    A, _, X = planted(m=20, n=40, L=30, k=3)
    X = X.clip(0)
    Y = A @ X + 0.1 * np.random.default_rng(1).standard_normal((20, 30))
    for name, array in {"A": A, "Y": Y, "truth": X}.items():
        np.save(name, array)
    free, kept = (error(mmvbench.solve(A, Y, 3, nonnegative=on).X, X) for on in (False, True))
    assert kept < 0.95 * free
    return pytest.approx(free), pytest.approx(kept)


def measured():
    return read("out/trials.csv").set_index("solver").rel_error.to_dict()


def test_a_study_gives_it_to_the_solvers_that_take_it(run_spec, errors):
    free, kept = errors
    run_spec(RECORDED + "solvers: [auto, M-OMP]")
    assert measured() == {"auto": free, "M-OMP": free}
    said = run_spec(RECORDED + "solvers: [auto, M-OMP]\nnonnegative: true")  # the same folder
    assert "non-negative, and the others were not: auto in spec." in " ".join(said.split())
    assert measured() == {"auto": kept, "M-OMP": free}

    (study,) = json.loads(Path("out/manifest.json").read_text())["spec"]["studies"]
    assert [entry.get("nonnegative") for entry in study["solvers"]] == [True, None]
    assert "nonnegative" not in study


@pytest.mark.parametrize(
    "rest",
    [
        "solvers: [auto, {name: auto, nonnegative: true}]",
        "solvers: [auto, {name: auto, nonnegative: false}]\nnonnegative: true",
    ],
)
def test_two_entries_compare_it_with_none(run_spec, errors, rest):
    run_spec(RECORDED + rest)
    assert measured() == dict(zip(["auto", "auto (non-negative)"], errors, strict=True))


def test_an_added_entry_can_turn_it_off(run_spec, errors):
    off = "{name: auto, nonnegative: false}"
    run_spec(RECORDED + "solvers: [auto]\nnonnegative: true", "--add", off)
    assert measured() == {"auto": errors[0]}


@pytest.mark.parametrize(
    ("field", "solver", "refusal"),
    [
        ("noise: 0", "M-OMP", "M-OMP cannot keep X non-negative"),
        ("complex: true", "auto", "nonnegative needs real A and Y"),
        ("dictionary: dct", "auto", "nonnegative cannot be combined with a dictionary"),
    ],
)
def test_it_is_refused_with_its_line_before_any_work(run_spec, field, solver, refusal):
    problem = f"problem: {{m: 20, n: 40, L: 2, k: 2, {field}}}"
    said = run_spec(f"{problem}\nsolvers: [{{name: {solver}, nonnegative: true}}]", status=2)
    assert "spec.yaml:2" in said
    assert refusal in said
    assert not Path("out").exists()


def test_a_study_in_which_no_solver_takes_it_says_so(run_spec, errors):
    assert "reaches no solver" in run_spec(RECORDED + "solvers: [M-OMP]\nnonnegative: true")


def test_a_plugins_own_option_of_that_name_wins(run_spec, errors):
    told = set()

    @mmvbench.register_solver("Own")
    def own(A, Y, k, nonnegative="default"):
        told.add(nonnegative)
        return np.zeros((A.shape[1], Y.shape[1]))

    run_spec(RECORDED + "nonnegative: true\nsolvers: [Own, {name: Own, nonnegative: clip}]")
    assert told == {"default", "clip"}


def test_so_does_one_in_another_letter_case(run_spec, errors):
    told = set()

    @mmvbench.register_solver("Own")
    def own(A, Y, k, NonNegative=False):
        told.add(NonNegative)
        return np.zeros((A.shape[1], Y.shape[1]))

    said = run_spec(RECORDED + "solvers: [{name: Own, nonnegative: true}]")
    assert told == {True}
    assert "were told" not in said


def test_a_sweep_of_it_is_told_what_to_write(run_spec, errors):
    spec = RECORDED + "solvers: [auto]\nsweep: {nonnegative: [true, false]}"
    assert "list `auto` twice" in run_spec(spec, status=2)
