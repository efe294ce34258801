"""Specs are checked before any work, and read alike however they were saved."""

from pathlib import Path

import pytest

from mmvbench.report.folder import ResultFolder
from mmvbench.runner.planning.plan import make_plan
from mmvbench.spec.load import bundled_specs, load_spec

BASE = "name: s\ntrials: 2\nproblem: {m: 20, n: 30, L: 3, k: 2}\nsolvers: [M-OMP]\n"


def cells(tmp_path, content):
    (tmp_path / "s.yaml").write_bytes(content if isinstance(content, bytes) else content.encode())
    plan = make_plan(load_spec(tmp_path / "s.yaml", {}))
    return [cell for point in plan.points for cell in point.cells]


@pytest.mark.parametrize("name", bundled_specs())
def test_bundled_specs_are_valid(name):
    assert make_plan(load_spec(bundled_specs()[name], {})).points


@pytest.mark.parametrize(
    "content",
    [
        BASE.encode("utf-8-sig"),
        BASE.encode("utf-16"),
        BASE.replace("\n", "\r\n"),
        f"# caf\xe9\n{BASE}".encode("cp1252"),
        "NAME: s\nProblem: {Kind: Gaussian, M: 2e1, N: 30, l: 3, K: 2}\nSolvers: [m_omp]",
        BASE.replace("m: 20", "m: 020"),
    ],
)
def test_encoding_line_ends_and_case_change_nothing(tmp_path, content):
    assert cells(tmp_path, content) == cells(tmp_path, BASE)


def test_exponents_are_numbers(tmp_path):
    (cell,) = cells(tmp_path, BASE.replace("M-OMP", "{name: M-SP, tol: 1e-6, max_iter: 1e3}"))
    assert cell.call.options == {"tol": 1e-6, "max_iter": 1000}


def test_an_option_is_swept_only_for_the_solvers_that_leave_it_open(tmp_path):
    solvers = "M-OMP, MStoIHT, BMStoIHT, {name: BMStoGradMP, batch_size: 4}"
    found = cells(tmp_path, BASE.replace("M-OMP", solvers) + "sweep: {batch_size: [5, 10]}")
    assert [(c.settings["solver"], c.settings.get("batch_size")) for c in found] == [
        ("M-OMP", None),
        ("MStoIHT", "1"),
        ("BMStoIHT", "5"),
        ("BMStoIHT", "10"),
        ("BMStoGradMP", "4"),
    ]


def test_studies_override_the_top_level(tmp_path):
    studies = "studies: [{name: a}, {name: b, problem: {K: 5}, solvers: [M-SP]}]"
    found = [
        (c.settings["study"], c.settings["k"], c.call.solver)
        for c in cells(tmp_path, BASE + studies)
    ]
    assert found == [("a", "2", "M-OMP"), ("b", "5", "M-SP")]


ALIASES = "a0: &a0 [x, x]\n" + "".join(
    f"a{i}: &a{i} [{f'*a{i - 1}, ' * 9}]\n" for i in range(1, 10)
)
HUNDRED = list(range(1, 101))

BAD = [
    (BASE + "trails: 3", "spec.yaml:5: trails: unknown key 'trails'; did you mean 'trials'?"),
    (
        BASE.replace("M-OMP", "M-OPM"),
        "spec.yaml:4: solvers[0]: unknown solver 'M-OPM'; did you mean 'M-OMP'?",
    ),
    (
        BASE.replace("k: 2", "k: 2, nosie: 1"),
        "spec.yaml:3: problem.nosie: unknown key 'nosie'; did you mean 'noise'?",
    ),
    (BASE.replace("M-OMP", "{name: M-SP, max_itr: 3}"), "solvers[0].max_itr: unknown M-SP option"),
    (
        BASE + "sweep:\n  nois: [1]",
        "spec.yaml:6: sweep.nois: unknown problem field or solver option",
    ),
    (BASE + "sweep:\n  k: [2, 31]", "spec.yaml:6: sweep.k: k must be between 1 and n = 30"),
    (BASE + "sweep: {k: [2, 2.0]}", "repeats a value"),
    (BASE + "sweep: {k: []}", "at least 1 item"),
    (
        BASE + "studies:\n- name: a\n- problem: {m: x}",
        "spec.yaml:7: studies[1].problem.m: should be a valid integer",
    ),
    (BASE + "studies: [{name: a}, {name: A}]", "earlier study"),
    (BASE + "trials: 3", "spec.yaml:5: 'trials' is given twice"),
    (BASE + "Trials: 3", "is given twice"),
    (BASE.replace("trials: 2", "trials: 2.5"), "trials: should be a valid integer"),
    (BASE.replace("k: 2", "k: 2, kind: gausian"), "did you mean 'gaussian'?"),
    (BASE.replace("k: 2", "k: 2, 7: 1"), "problem"),
    (BASE.replace("k: 2", "k: 2, kind: logistic"), "M-OMP needs a least-squares objective"),
    (BASE.replace("M-OMP", "M-OMP, momp"), "listed twice"),
    (BASE.replace("M-OMP", "{name: BMStoIHT, batch_size: 21}"), "only m = 20"),
    (BASE.replace("solvers: [M-OMP]\n", ""), "solvers: is required"),
    (BASE.replace("m: 20, ", ""), "problem.m: is required"),
    (BASE + "figures: [{kind: sweep, x: k}]", "figures[0].x: unknown choice"),
    (
        BASE + "claims: [{says: x, solver: M-SP, value: 1, factor: 2}]",
        "claims[0].solver: unknown solver",
    ),
    (BASE + "claims: [{says: x, solver: M-OMP, value: 1}]", "go together"),
    (BASE + "format: 99", "format"),
    (BASE + "seed: [", "not valid YAML"),
    (BASE + "seed: !!python/object/apply:os.getpid []", "not valid YAML"),
    (BASE + 'title: "\\e[31m"', "control characters"),
    (BASE + "studies: [{trials: 3, Trials: 9}]", "is given twice"),
    (BASE + "figures: [{kind: video}]", "figures[0]: needs `kind: video`"),
    (BASE + "sweep: {solver: [M-SP]}", "under `solvers:`"),
    (BASE + "seed: !!float ''", "not valid YAML"),
    ("", "a spec is a mapping"),
    (
        "problem: {kind: file, A: a.npy, Y: y.npy}\nsolvers: [auto]",
        "problem.A: a.npy does not exist",
    ),
    ("#" * 600_000, "larger than 500,000 bytes"),
    ("a: " + "[" * 5000, "nested more than 20 deep"),
    (ALIASES, "once its aliases are expanded"),
    ("a: &a [*a]", "contains itself"),
    (BASE.replace("trials: 2", "trials: 1e9"), "the limit is 2,000,000"),
    (BASE + f"sweep: {{m: {HUNDRED}, n: {HUNDRED}, L: {HUNDRED}, k: {HUNDRED}}}", "the limit is"),
    (BASE.replace("m: 20, n: 30", "m: 1e6, n: 1e9"), "GiB of memory"),
]


@pytest.mark.parametrize(("text", "message"), BAD, ids=[message[-30:] for _, message in BAD])
def test_bad_spec_is_refused_before_any_work(run_spec, text, message):
    output = run_spec(text, status=2)
    assert message in output
    assert len(output.splitlines()) == 1
    assert not Path("out").exists()


def test_text_in_an_unknown_code_page_is_refused(cli):
    Path("s.yaml").write_bytes(f"{BASE}title: caf\xe9".encode("cp1252"))
    assert "s.yaml:5: the text's encoding is unknown" in cli("run s.yaml", status=2)


def test_a_misspelt_bundled_spec(cli):
    assert "did you mean 'sparsity'" in cli("run sparsty", status=2)


def test_names_that_look_like_numbers_stay_as_typed(cli):
    Path("s.yaml").write_text(
        "name: 2024.10\ntrials: 1\nproblem: {m: &nine 09, n: 9, L: 1, k: 1}\nfigures: []\n"
        "solvers: [{name: M-SP, label: 1.10}, {name: M-SP, label: 007},"
        " {name: M-SP, label: *nine}]\n"
        "claims: [{says: 1e3, solver: 1.10, versus: [007], expect: lower}]"
    )
    cli("run s.yaml --jobs 0")
    folder = ResultFolder(Path("results/2024.10"))
    assert folder.trials.solver.tolist() == ["1.10", "007", "09"]
    assert folder.studies[0].claims[0].says == "1e3"
