"""Columns that are on or off together."""

import numpy as np
import pytest
from helpers import ALL_SOLVERS, ROOT, error, normal, planted, read, support
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import mmvbench
from mmvbench.evidence.group_fit import GroupFit
from mmvbench.model.data_options import DataOptions
from mmvbench.model.problem import linear_model

GREEDY = ["M-OMP", "M-SP", "M-CoSaMP", "M-HTP", "M-NIHT", "M-CGIHT"]
TAKE_GROUPS = [
    "auto",
    "M-AP",
    "M-SBL",
    "RAP-MUSIC",
    *GREEDY,
    "BMStoIHT",
    "BMStoGradMP",
    "MStoIHT",
    "MStoGradMP",
]
RECOVER = TAKE_GROUPS[:-2]


def grouped(is_complex=False, noise=0.0, seed=0, active=(3, 11, 26)):
    """Groups of 1 to 4 columns, in no order."""
    rng = np.random.default_rng(seed)
    labels = rng.permutation(np.repeat(np.arange(40), 1 + np.arange(40) % 4))
    A = normal(rng, (60, len(labels)), is_complex) / 8
    X = normal(rng, (len(labels), 5), is_complex) * np.isin(labels, active)[:, None]
    return A, A @ X + noise * normal(rng, (60, 5), is_complex), X, labels


@pytest.mark.parametrize("name", TAKE_GROUPS)
def test_groups_of_one_give_the_ungrouped_answer(name, is_complex):
    A, Y, _ = planted(40, 60, 4, 4, is_complex=is_complex, noise=0.02)
    A = A * np.logspace(-1, 1, 60)
    plain, result = (mmvbench.solve(A, Y, 4, name, max_iter=30, groups=g) for g in (None, 1))
    assert error(result.X, plain.X) < 1e-8
    assert (result.status, result.groups.tolist()) == (plain.status, plain.support.tolist())
    assert plain.groups is None


@pytest.mark.parametrize("normalize", [True, False])
@pytest.mark.parametrize(("name", "k"), [("auto", None), *((name, 3) for name in RECOVER)])
def test_unequal_groups_with_labels(name, k, normalize, is_complex):
    A, Y, X, labels = grouped(is_complex)
    names = np.char.add("g", labels.astype(str))
    result = mmvbench.solve(A, Y, k, name, groups=names.tolist(), normalize=normalize)
    assert (result.status, result.groups.tolist()) == ("converged", ["g11", "g26", "g3"])
    assert result.support.tolist() == support(X)
    assert error(result.X, X) < 1e-4


@pytest.mark.parametrize("name", ["auto", "M-AP", "M-SBL", "M-HTP"])
def test_a_rank_deficient_group_gets_the_minimum_norm(name, is_complex):
    A, _, X, labels = grouped(is_complex)
    first, second, silent, _ = np.flatnonzero(labels == 3)
    A[:, second], A[:, silent], A[:, labels == 0] = 2 * A[:, first], 1e-16 * A[:, silent], 0
    Y = A @ X + 0.01 * normal(np.random.default_rng(1), (60, 5), is_complex)
    result = mmvbench.solve(A, Y, 3, name, groups=labels)
    rows = np.isin(labels, (3, 11, 26))
    assert error(result.X[rows], np.linalg.pinv(A[:, rows], rtol=1e-10) @ Y) < 1e-9
    assert result.status == "converged"


@given(st.integers(0, 99), st.booleans(), st.booleans())
def test_costs_gains_and_rivals_equal_refits(seed, is_complex, overlapping):
    rng = np.random.default_rng(seed)
    labels = np.repeat(np.arange(6), [1, 3, 2, 3, 2, 1])
    A, Y = normal(rng, (12, 12), is_complex), normal(rng, (12, 2), is_complex)
    A[:, 1] = A[:, 4] if overlapping else A[:, 1]

    def left(groups):
        B = A[:, np.isin(labels, groups)]
        return error(B @ np.linalg.lstsq(B, Y)[0], Y) ** 2

    fit, others = (
        GroupFit(linear_model(A, Y, DataOptions(groups=labels)).loss, np.array([1, 2])),
        [0, 3, 4, 5],
    )
    assert fit.gains[others] == pytest.approx([left([1, 2]) - left([1, 2, j]) for j in others])
    for i, kept in enumerate([2, 1]):
        margin, rival = min((left([kept, j]) - left([1, 2]), j) for j in others)
        assert fit.costs[i] == pytest.approx(left([kept]) - left([1, 2]))
        assert (fit.rivals.rows[i], fit.rivals.margins[i]) == (rival, pytest.approx(margin))


def test_the_count_and_the_reason_are_in_groups():
    A, Y, X, labels = grouped(noise=0.02)
    assert mmvbench.solve(A, Y, groups=labels).groups.tolist() == [3, 11, 26]
    assert not mmvbench.solve(A, Y - A @ X, groups=labels).X.any()
    assert "Only 3 of your 5 groups" in mmvbench.solve(A, Y, 5, groups=labels).reason
    names = np.char.add("g", labels.astype(str))
    missed = mmvbench.solve(A, Y, 2, "M-OMP", groups=names)
    assert f"group {({'g3', 'g11', 'g26'} - set(missed.groups)).pop()}:" in missed.reason


@pytest.mark.parametrize("more", ["samples", "sparse", "vector", "many signals", "mixed units"])
def test_combinations(more):
    A, Y, X, labels = grouped(noise=0.01)
    rng, known = np.random.default_rng(1), {}
    if more == "samples":
        hum = 3 * normal(rng, (60, 4))
        Y = Y + hum @ normal(rng, (4, 5))
        known = {"noise_samples": hum @ normal(rng, (4, 500)) + 0.01 * normal(rng, (60, 500))}
    elif more == "many signals":
        Y = A @ X @ normal(rng, (5, 200)) + 0.01 * normal(rng, (60, 200))
    elif more == "mixed units":
        A, Y = (np.repeat([1e-13, 1e-6], [55, 5])[:, None] * M for M in (A, Y))
    if more == "sparse":
        A = sparse.csr_array(A)
    if more == "vector":
        Y = Y[:, 0]
    assert mmvbench.solve(A, Y, groups=labels, **known).groups.tolist() == [3, 11, 26]


@pytest.mark.parametrize("name", [name for name in ALL_SOLVERS if name not in TAKE_GROUPS])
def test_other_solvers_name_one_that_takes_groups(name):
    with pytest.raises(ValueError, match=f"{name} cannot take groups; use auto"):
        mmvbench.solve(np.eye(4), np.ones(4), 1, name, groups=2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(
            ({"groups": size}, "a size from 1 to 6")
            for size in (0, -1, 2.5, 7, True, "abc", np.nan)
        ),
        ({"groups": 4}, "do not divide"),
        ({"groups": [1, 2]}, "each of the 6 columns"),
        ({"groups": [[0, 1], [2]]}, "each of the 6 columns"),
        ({"groups": [1, 1, 2, 2, np.nan, 3]}, "no label for column 4"),
        ({"groups": [1, 1, 2, 2, None, 3]}, "all numbers or all text"),
        ({"groups": 3, "k": 3}, "the number of groups"),
        ({"groups": 3, "k": 1, "solver": "BMStoIHT", "engine": "compiled"}, "cannot take groups"),
    ],
)
def test_bad_groups(options, message):
    with pytest.raises(ValueError, match=message):
        mmvbench.solve(np.eye(6), np.ones(6), **options)


@pytest.mark.renders
def test_from_the_command_line_and_a_spec(cli, run_spec):
    A, Y, X, labels = grouped()
    np.savez("d.npz", A=A, Y=Y, X=X, labels=labels)
    np.savetxt("names.txt", labels, "area $%d")
    assert "groups:   3 11 26" in cli("solve d.npz:A d.npz:Y --groups d.npz:labels --out X.npy")
    assert "area $26" in cli("solve d.npz:A d.npz:Y --groups names.txt --out X.npy --plot p.png")
    assert "do not divide" in cli("solve d.npz:A d.npz:Y --groups 3 --out X.npy", status=2)
    spec = "trials: 1\nfigures: []\n"
    spec += "problem: {kind: file, A: 'd.npz:A', Y: 'd.npz:Y', X: 'd.npz:X', k: 3,"
    run_spec(spec + " groups: names.txt}\nsolvers: [M-OMP, BMStoGradMP]")
    assert read("out/trials.csv").rel_error.max() < 1e-9
    assert "cannot take groups" in run_spec(spec + " groups: 2}\nsolvers: [SBC]", status=2)


def test_the_docs_lines_for_mne_find_two_dipoles():
    mne = pytest.importorskip("mne")
    page = (ROOT / "docs" / "models.md").read_text(encoding="utf-8")
    exec(
        page.partition("```py\n")[2].partition("```")[0],
        names := {"mne": mne, "mmvbench": mmvbench},
    )
    with mne.use_log_level("ERROR"):
        montage = mne.channels.make_standard_montage("biosemi64")
        info = mne.create_info(montage.ch_names, 100, "eeg").set_montage(montage)
        sphere = mne.make_sphere_model("auto", "auto", info)
        grid = mne.setup_volume_source_space(pos=15, sphere=sphere)
        forward = mne.make_forward_solution(info, None, grid, sphere)
        rng, places = (
            np.random.default_rng(0),
            np.array([[0.033, 0.012, 0.08], [-0.04, 0.03, 0.065]]),
        )
        between = mne.setup_volume_source_space(pos={"rr": places, "nn": np.eye(3)[:2]})
        fields = mne.make_forward_solution(info, None, between, sphere)["sol"]["data"]
        Y = np.einsum("mkd,kd->mk", fields.reshape(64, 2, 3), normal(rng, (2, 3))) @ normal(
            rng, (2, 60)
        )
        Y = 1e-8 * (Y + 0.2 * Y.std() * normal(rng, Y.shape))
        Y[7] = 1
        evoked = mne.EvokedArray(Y, info)
        evoked.info["bads"] = [info.ch_names[7]]
        evoked.set_eeg_reference(projection=True)
        found, _ = names["find_dipoles"](forward, evoked, mne.make_ad_hoc_cov(evoked.info))
    distances = np.linalg.norm(found[:, None] - places, axis=2)
    assert distances.shape == (2, 2)
    assert distances.min(axis=0).max() < 0.015


@pytest.mark.parametrize("unit", [1e7, 1e-7])
def test_a_group_may_mix_units(unit):
    A, Y, X, labels = grouped()
    column = np.flatnonzero(labels == 3)[0]
    A[:, column] *= unit
    result = mmvbench.solve(A, Y, groups=labels)
    result.X[column] *= unit
    assert error(result.X, X) < 1e-6


def test_each_group_has_the_threshold_of_its_own_size():
    A, Y, X = planted(60, 100, 10, 3, seed=1, noise=0.11)
    labels = np.arange(100)
    labels[np.flatnonzero(~X.any(axis=1))[:20]] = -1
    assert mmvbench.solve(A, Y, groups=labels).support.tolist() == support(X)
