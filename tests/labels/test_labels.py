"""Labels and masks mean the same from a file, a DataFrame and a masked array."""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import error, in_turn, planted, read, support
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import loadmat
from scipy.linalg import circulant

import mmvbench
from mmvbench.errors import InputError
from mmvbench.files.arrays import read_array
from mmvbench.files.groups import read_groups
from mmvbench.labels.table import Labels, Table

pytestmark = pytest.mark.filterwarnings("ignore:(A|Y|noise_[a-z]+|groups|positions). :UserWarning")

A, Y, X = planted(12, 24, 4, 2)
NAMES = [f"E{i}" for i in range(12)]
ORDER = np.random.default_rng(0).permutation(12)
IDS = 100 + 7 * np.random.default_rng(1).permutation(12)


def frame(values, prefix="c", index=None):
    return pd.DataFrame(values, index).add_prefix(prefix)


def with_columns(values, at, **columns):
    table = frame(values)
    for title, cells in columns.items():
        table.insert(at if at >= 0 else table.shape[1], title, cells)
    return table


PLACES = {
    "names first": lambda M: with_columns(M, 0, name=NAMES),
    "names in the middle": lambda M: with_columns(M, 2, name=NAMES),
    "names last": lambda M: with_columns(M, -1, name=NAMES),
    "names after a kind": lambda M: with_columns(M, 0, name=NAMES, kind="EEG"),
    "names in two parts": lambda M: with_columns(M, 0, a=list("xyz") * 4, b=sorted("pqrs" * 3)),
    "ids first": lambda M: with_columns(M, 0, id=IDS),
    "ids last": lambda M: with_columns(M, -1, channel=IDS),
    "ids under any title": lambda M: with_columns(M, 1, probe=IDS),
    "wavelengths last": lambda M: with_columns(M, -1, wavelength=IDS + 0.5),
}


def from_frames(cli, a, y):
    return mmvbench.solve(a, y, 2).X


def from_files(suffix, numbered=False):
    def solve(cli, a, y):
        for name, table in (("A", a), ("Y", y.reset_index(drop=True))):
            save = table.to_csv if suffix == "csv" else table.to_excel
            save(f"{name}.{suffix}", index=numbered)
        cli(f"solve A.{suffix} Y.{suffix} -k 2 --out X.npy")
        return np.load("X.npy")

    return solve


WAYS = {
    "frames": from_frames,
    "csv": from_files("csv"),
    "csv with row numbers": from_files("csv", numbered=True),
    "xlsx": from_files("xlsx"),
}


@pytest.mark.parametrize(
    ("way", "place", "is_shuffled"),
    [*product(WAYS, PLACES, [True]), *in_turn(WAYS, PLACES, [False])],
)
def test_labels_align_rows_wherever_they_stand_and_are_no_data(cli, way, place, is_shuffled):
    solve = WAYS[way]
    label = PLACES[place]
    order = ORDER if is_shuffled else np.arange(12)
    y = label(Y).iloc[order].reset_index(drop=True)
    assert error(solve(cli, label(A), y), X) < 1e-9


@pytest.mark.parametrize("reference", ["Y.csv.T", "Y.csv[:,:].T[...,:4]", "R.txt.T"])
def test_labels_survive_a_transpose_and_a_slice(cli, reference):
    frame(A, index=NAMES).to_csv("A.csv")
    turned = frame(Y, index=NAMES).iloc[ORDER].T
    turned.to_csv("Y.csv")
    turned.to_csv("R.txt", sep=" ", index_label=False)
    assert "order of A's labels" in cli("solve A.csv -k 2 --out X.npy", reference)
    assert error(np.load("X.npy"), X) < 1e-9


def test_a_single_row_under_channel_names(cli):
    frame(A, index=NAMES).to_csv("A.csv")
    pd.DataFrame([Y[ORDER, 0]], columns=np.array(NAMES)[ORDER]).to_csv("y.csv", index=False)
    cli("solve A.csv y.csv -k 2 --out x.npy")
    assert error(np.load("x.npy"), X[:, 0]) < 1e-9


ENDS = st.none() | st.integers(-4, 4)
INDEX = st.integers(-2, 1) | st.builds(slice, ENDS, ENDS, st.sampled_from([None, -1, 2]))


@given(st.lists(INDEX, min_size=1, max_size=2), st.integers(0, 3), st.booleans())
def test_labels_stay_with_their_entries(index, ellipsis_at, is_turned):
    # The entry at (i, j, k) is 100 i + 10 j + k, which is also the sum of its three labels.
    codes = np.add.outer(np.add.outer(100 * np.arange(3), 10 * np.arange(4)), np.arange(2))
    axes = [(Labels([str(i * unit) for i in range(n)]),) for n, unit in ((3, 100), (4, 10), (2, 1))]
    if ellipsis_at <= len(index):
        index.insert(ellipsis_at, ...)
    table = Table(codes, tuple(axes))
    cut = (table.T if is_turned else table)[tuple(index)]
    named = sum(np.ix_(*(axis[0].numbers for axis in cut.axes)))
    assert len(np.unique(cut.array - named)) <= 1  # the part of the axes that were dropped


def test_labels_that_partly_differ_are_refused_and_unrelated_ones_are_not_used():
    with pytest.raises(InputError, match=r"no row 'E0'.*to_numpy"):
        mmvbench.solve(frame(A, index=NAMES), frame(Y, index=["Cz", *NAMES[1:]]))
    days = pd.date_range("2020", periods=13)
    with pytest.raises(InputError, match="no row '2020-01-01"):
        mmvbench.solve(frame(A, index=days[:-1]), frame(Y, index=days[:0:-1]))
    for a, y in ((NAMES, list("abcdefghijkl")), (days[:-1], days[1:]), (range(1, 13), ORDER)):
        with pytest.warns(UserWarning, match="labels are not A's"):
            assert error(mmvbench.solve(frame(A, index=a), frame(Y, index=y), 2).X, X) < 1e-9


def test_a_y_that_copies_columns_of_a_keeps_them():
    assert mmvbench.solve(frame(A), frame(A)[["c0", "c5"]], 2).support.tolist() == [0, 5]


def test_noise_follows_the_labels_on_both_of_its_axes():
    rng = np.random.default_rng(0)
    root = rng.standard_normal((12, 12))
    C = root @ root.T
    noisy = Y + 0.01 * root @ rng.standard_normal(Y.shape)
    expected = mmvbench.solve(A, noisy, 2, "M-OMP", noise_cov=C).X
    labelled = pd.DataFrame(C, NAMES, NAMES)
    unnamed = pd.DataFrame(C[ORDER][:, ORDER], labelled.index[ORDER])
    for cov in (labelled.iloc[ORDER, ::-1], labelled.iloc[:, ORDER], unnamed):
        found = mmvbench.solve(frame(A), frame(noisy, index=NAMES), 2, "M-OMP", noise_cov=cov).X
        assert error(found, expected) < 1e-9


def test_nullable_columns_are_numbers_and_their_gaps_are_missing():
    gappy = frame(Y).convert_dtypes()
    gappy.iloc[3, 1] = pd.NA
    with pytest.raises(InputError, match=r"Y\[3, 1\] is NaN.*allow_nan"):
        mmvbench.solve(A, gappy)
    is_gap = gappy.isna().values
    wrong_in_gaps = np.where(is_gap, Y + 9, Y)
    masked = [np.ma.array(row, mask=gaps) for row, gaps in zip(wrong_in_gaps, is_gap, strict=True)]
    for y in (gappy, gappy.astype(object), masked):
        assert error(mmvbench.solve(frame(A).convert_dtypes(), y, 2, allow_nan=True).X, X) < 1e-6


def test_one_word_among_numbers_does_not_make_a_column_labels():
    spoiled = frame(Y).astype(object)
    spoiled.iloc[2, 1] = "n/a"
    with pytest.raises(InputError, match="has 'n/a' in its column 'c1'"):
        mmvbench.solve(A, spoiled)


SHUFFLED = np.random.default_rng(0).permutation(24)
GROUPS = {
    "one to a line": "".join(f"left, {j // 4}\n" for j in range(24)),
    "on one line": ",".join(f"g{j // 4}" for j in range(24)),
    "under a header": "group\n" + "".join(f"g{j // 4}\n" for j in range(24)),
    "with names": "".join(f"c{j},g{j // 4}\n" for j in SHUFFLED),
    "names last, under a header": "group;name\n" + "".join(f"{j // 4};c{j}\n" for j in SHUFFLED),
    "from pandas, shuffled": pd.Series(np.arange(24) // 4).iloc[SHUFFLED].to_csv(),
    "across": frame([np.arange(24) // 4]).iloc[:, SHUFFLED].to_csv(index=False),
}


@pytest.mark.parametrize("text", GROUPS.values(), ids=GROUPS)
def test_a_file_of_groups(cli, text):
    frame(A).to_csv("A.csv", index=False)
    np.save("Y.npy", A[:, 8:12] @ np.random.default_rng(0).standard_normal((4, 5)))
    Path("g.csv").write_text(text)
    cli("solve A.csv Y.npy --groups g.csv -k 1 --out X.npy")
    assert support(np.load("X.npy")) == [8, 9, 10, 11]


def test_groups_and_the_true_x_follow_the_columns_of_a(run_spec):
    titles = np.array([f"c{j}" for j in range(24)])
    groups = pd.Series(np.arange(24) // 4, titles).iloc[SHUFFLED]
    assert mmvbench.solve(frame(A), A[:, 8:12], 1, groups=groups).groups.tolist() == [2]
    frame(A).to_csv("A.csv", index=False)
    frame(Y, "s").to_csv("Y.csv", index=False)
    frame(X, "s", titles).iloc[SHUFFLED, ::-1].to_csv("X.csv")
    files = "problem: {kind: file, A: A.csv, Y: Y.csv, X: X.csv, k: 2}"
    run_spec(files + "\ntrials: 1\nsolvers: [auto]\nfigures: []")
    assert read("out/trials.csv").rel_error.item() < 1e-9


def test_a_mat_file_holds_the_support_from_1_and_still_reads_as_x(cli):
    np.savez("d.npz", A=A, Y=Y)
    cli("solve d.npz:A d.npz:Y --out X.mat")
    saved = loadmat("X.mat", squeeze_me=True)
    assert (saved["support"] - 1).tolist() == support(X)
    assert saved["status"] == "converged"
    np.save("I.npy", np.eye(24))
    assert "read X" in cli("solve I.npy X.mat --out again.npy")


def test_columns_that_only_reorder_each_other_are_data():
    C = circulant(np.random.default_rng(0).standard_normal(24))
    assert mmvbench.solve(frame(C), frame(C[:, [4, 9]]), 2).support.tolist() == [4, 9]
    ranks = [frame(M).rank() for M in (A, Y)]
    assert mmvbench.solve(*ranks, 2).X.shape == X.shape
    atoms = frame(A, "f_")
    assert mmvbench.solve(atoms, atoms.iloc[:, :3], 3).support.tolist() == [0, 1, 2]


def test_ids_are_no_data_after_a_transpose_or_a_slice(cli):
    with_columns(Y, 0, SubjectID=IDS).to_csv("Y.csv", index=False)
    for steps, expected in ((".T", Y.T), ("[:,1:]", Y), ("[:5]", Y[:5]), ("[:,2]", Y[:, 1])):
        assert np.array_equal(read_array("Y.csv" + steps).array, expected)
    with pytest.raises(InputError, match="only its ids"):
        read_array("Y.csv[:,0]")


def test_times_beside_y_alone_are_no_signal():
    assert error(mmvbench.solve(A, with_columns(Y, -1, time=np.arange(12) / 7), 2).X, X) < 1e-9


@pytest.mark.parametrize("index", [2460000.51 + np.arange(12) / 100, ["CO", "Co", *NAMES[2:]]])
def test_labels_that_differ_only_a_little_stay_apart(index):
    a = frame(A, index=index)
    y = frame(Y, index=index).iloc[[1, 0, *range(2, 12)]]
    assert error(mmvbench.solve(a, y, 2).X, X) < 1e-9


def test_an_id_that_one_frame_lacks_is_refused():
    with pytest.raises(InputError, match="no row '100'"):
        mmvbench.solve(frame(A, index=np.sort(IDS)), frame(Y, index=np.where(IDS > 100, IDS, 5)))


@pytest.mark.parametrize("coordinate", ["channel", "name"])
def test_the_coordinates_of_xarray(coordinate):
    a, y = (xr.DataArray(M, {coordinate: ("channel", NAMES)}, ("channel", "x")) for M in (A, Y))
    assert error(mmvbench.solve(a, y[ORDER], 2).X, X) < 1e-9
    model = mmvbench.JointSparseRegressor(2, fit_intercept=False).fit(a, y[ORDER])
    assert error(model.coef_.T, X) < 1e-9


def test_labels_with_spaces_or_like_numbers_stay_apart_and_blank_ones_are_refused(tmp_path):
    def groups(*lines):
        (tmp_path / "g.txt").write_text("\n".join(lines))
        return read_groups("g.txt", Table(np.eye(len(lines))), tmp_path).array.tolist()

    for labels in (["at 0", "at 1", "at 2"], ["l 0", "r 0", "l 1", "r 1"], ["1.1", "1.10", "1.1"]):
        assert groups(*labels) == labels
    with pytest.raises(InputError, match="no label for 'c'"):
        groups("a,g", "b,g", "c,")
