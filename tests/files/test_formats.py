"""Labels, axes, slices, and the formats of other programs."""

import re
import shlex
import struct
import subprocess
import sys
import zipfile
from contextlib import nullcontext
from pathlib import Path

import av
import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import error, planted
from scipy.io import savemat

from mmvbench.errors import InputError
from mmvbench.files.arrays import read_array
from mmvbench.files.text import delimited
from mmvbench.problems.clips import read_clip

pytestmark = pytest.mark.usefixtures("cli")

A, Y, X = planted(12, 24, 4, 2)
NAMES = np.array([f"E{i}" for i in range(12)])
UNEVEN = np.r_[400.5 + 10 * np.arange(6), 1450.5 + 10 * np.arange(6)]


def labelled(name, values, index, title="at"):
    pd.DataFrame(values, index).add_prefix("c").to_csv(name, index_label=title)


def following_advice(reference):
    """Read the file as a user would who types the first suggestion of each refusal."""
    for _ in range(3):
        try:
            return read_array(reference).array
        except InputError as refusal:
            reference = shlex.split(re.split("Write |as in ", str(refusal))[-1])[0]
    return None


@pytest.mark.parametrize("axis", [UNEVEN, UNEVEN[::-1], np.geomspace(0.01, 1, 12)])
def test_an_axis_is_asked_about_and_the_advice_works(axis):
    header = np.arange(5)
    np.savetxt("my data.csv", np.vstack([header, np.column_stack([axis, Y])]), delimiter=",")
    with pytest.raises(InputError, match="an index, or data"):
        read_array("my data.csv:header")
    assert np.array_equal(following_advice("my data.csv"), Y)


def test_decays_are_data_with_a_note():
    decays = np.exp(-np.outer(np.geomspace(1, 9, 12), [0.3, 0.1, 0.7]))
    np.savetxt("A.txt", decays)
    array, notes = read_array("A.txt")
    assert np.array_equal(array, decays)
    assert "A.txt:index" in notes[0]


def test_rows_are_matched_by_their_labels(cli):
    order = np.roll(np.arange(12), 5)
    labelled("A.csv", A, NAMES)
    labelled("Y.csv", Y[order], NAMES[order])
    assert "order of A's labels" in cli("solve A.csv Y.csv -k 2 --out X.npy")
    assert error(np.load("X.npy"), X) < 1e-9
    Path("s.yaml").write_text(
        "trials: 1\nproblem: {kind: file, A: A.csv, Y: Y.csv, k: 2}\nsolvers: [auto]\nfigures: []"
    )
    cli("run s.yaml --jobs 0")
    assert pd.read_csv("results/s/trials.csv")["residual"].item() < 1e-9

    labelled("Y.csv", Y, ["Cz", *NAMES[1:]])
    assert "no row 'E0'" in cli("solve A.csv Y.csv --out X.npy", status=2)
    cli("solve A.csv Y.csv:any-labels -k 2 --out X.npy")
    assert error(np.load("X.npy"), X) < 1e-9


@pytest.mark.parametrize("characters", [30, 200_000])
@pytest.mark.parametrize("units", ["-,-,-,-,-", "V,V,1/s,%,"])
def test_units_and_notes_are_skipped_in_any_chunk(monkeypatch, characters, units):
    monkeypatch.setattr(delimited, "_CHUNK_CHARACTERS", characters)
    remarks = ["", "ok", '"moved, twice"', "-"] * 3
    rows = [
        ",".join([*map(repr, row), note]) for row, note in zip(Y.tolist(), remarks, strict=True)
    ]
    Path("Y.csv").write_text("\n".join(["a,b,c,d,why", units, *rows]))
    array, notes = read_array("Y.csv")
    assert np.array_equal(array, Y)
    assert {"Y.csv: skipped line 2 (units)", "Y.csv: skipped column 5 (notes)"} <= set(notes)


@pytest.mark.parametrize("apart", [" ", ",", ";", "\t"])
def test_pairs_are_complex_numbers(apart):
    Path("Z.txt").write_text(f"(1.5,-2){apart}(0,3e-1)\n" * 2)
    assert read_array("Z.txt").array.tolist() == [[1.5 - 2j, 0.3j]] * 2


OCTAVE = """# Created by Octave 9.2.0

# name: c
# type: cell
# rows: 1
# columns: 1
# name: <cell-element>
# type: scalar
7

# name: s
# type: scalar struct
# ndims: 2
 1 1
# length: 1
# name: T
# type: complex matrix
# rows: 1
# columns: 2
 (1,2) (3,-4)

# name: cube
# type: matrix
# ndims: 3
 2 1 2
 1
 2
 3
 4

# name: S
# type: sparse matrix
# nnz: 2
# rows: 2
# columns: 3
2 1 5
1 3 6
"""


def test_octave_text():
    Path("d.mat").write_text(OCTAVE)
    assert read_array("d.mat:s.T").array.tolist() == [[1 + 2j, 3 - 4j]]
    assert read_array("d.mat:s.T.T").array.shape == (2, 1)
    assert read_array("d.mat:cube[:,0,:]").array.tolist() == [[1, 3], [2, 4]]
    assert read_array("d.mat:S").array.tolist() == [[0, 0, 6], [5, 0, 0]]
    with pytest.raises(InputError, match="c is a cell array"):
        read_array("d.mat:c")


@pytest.mark.parametrize("name", ["d.h5", "d.mat"])
def test_plain_hdf5_keeps_its_axes(name):
    with h5py.File(name, "w") as file:
        file["run/Y"] = 1j * Y
    for variable in ("", ":run.Y", ":/run/Y"):
        assert np.array_equal(read_array(name + variable).array, 1j * Y)


def test_a_file_that_is_being_written_is_called_locked():
    hold = "import h5py; f = h5py.File('d.h5', 'w'); f.flush(); print(flush=True); input()"
    command = [sys.executable, "-c", hold]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        with pytest.raises(InputError, match="locked by another program"):
            read_array("d.h5")
        writer.communicate(b"\n")


def test_sheets_of_a_workbook():
    with pd.ExcelWriter("d.xlsx") as book:
        pd.DataFrame(A, NAMES).to_excel(book, sheet_name="Lead field", startrow=2, startcol=1)
        pd.DataFrame(Y[:, 0]).to_excel(book, sheet_name="Y", header=False, index=False)
    assert following_advice("d.xlsx") == pytest.approx(A, rel=1e-14)
    assert read_array("d.xlsx:Y").array == pytest.approx(Y[:, :1], rel=1e-14)


def test_slices_and_transposes():
    cube = np.stack([Y, 2 * Y], axis=2)
    savemat("d.mat", {"Y": cube})
    np.save("Y.npy", cube)
    np.savetxt("Y.csv", Y.T, delimiter=",")
    for reference in ("d.mat:Y[:,:,0]", "Y.npy[...,-2]", "d.mat:Y.T[0].T", "Y.csv.T", "Y.csv:.T"):
        assert np.array_equal(read_array(reference).array, Y)
    with pytest.raises(InputError, match=r"shape \(12, 4, 2\); count from 0"):
        read_array("d.mat:Y[:,:,2]")


def test_a_clip_is_turned_as_it_plays():
    frame = np.zeros((32, 64, 3), np.uint8)
    frame[:16, :32] = 255
    with av.open("c.mp4", "w") as file:
        stream = file.add_stream("mpeg4", rate=10, width=64, height=32)
        file.mux([*stream.encode(av.VideoFrame.from_ndarray(frame)), *stream.encode()])
    data = bytearray(Path("c.mp4").read_bytes())
    clockwise = (0, 65536, 0, -65536, 0, 0, 0, 0, 1 << 30)
    display_matrix_at = data.rindex(b"tkhd") + 44  # in the header of the track
    struct.pack_into(">9i", data, display_matrix_at, *clockwise)
    Path("c.mp4").write_bytes(data)
    clip = read_clip("c.mp4", Path(), 0, 1, (0, 0, 32, 64), (2, 2))
    assert clip.round().tolist() == [[[0, 1], [0, 0]]]


def test_the_axes_and_the_white_of_a_clip_are_said_or_given():
    stored = np.arange(0, 2400, 100, np.uint16).reshape(2, 3, 4)
    np.save("c.npy", stored)
    notes = []
    axes = ("height", "width", "frames")
    clip = read_clip("c.npy", Path(), 0, 4, None, (2, 3), axes, 4095)
    assert np.array_equal(clip, stored.transpose(2, 0, 1) / 4095)
    read_clip("c.npy", Path(), 0, 2, None, (3, 4), note=notes.append)
    assert "(2, 3, 4), read as `axes: [frames, height, width]`" in notes[0]
    assert "white is taken as 2300" in notes[-1]


def workbook(*rows, **more_sheets):
    book = openpyxl.Workbook()
    for title, cells in {"Data": rows, **more_sheets}.items():
        sheet = book.create_sheet(title, 0)
        for row in cells:
            sheet.append(row)
    book.save("d.xlsx")
    return "d.xlsx"


@pytest.mark.parametrize("column", [0, 2, 4])
def test_a_column_of_formulas_without_values_is_refused(column):
    rows = [[*row[:column], "=1+1", *row[column:]] for row in Y.tolist()]
    with pytest.raises(InputError, match=f"formula in {'ABCDE'[column]}1 has no saved value"):
        read_array(workbook(*rows))


@pytest.mark.parametrize(
    ("saved", "settings", "values"),
    [
        ("0", '<calcPr fullCalcOnLoad="1"/>', None),
        ("2.5", '<calcPr fullCalcOnLoad="1"/>', [[1.5, 2.5]]),
        ("0", '<calcPr calcId="1"/>', [[1.5, 0]]),
        ("0", "", [[1.5, 0]]),
    ],
)
def test_formulas_give_their_saved_values_unless_those_only_hold_a_place(saved, settings, values):
    with zipfile.ZipFile(workbook([1.5, "=A1+1"])) as old, zipfile.ZipFile("e.xlsx", "w") as new:
        for name in old.namelist():
            text = re.sub("<calcPr.*?/>", settings, old.read(name).decode())
            new.writestr(name, re.sub("<v ?/>|<v></v>", f"<v>{saved}</v>", text))
    with nullcontext() if values else pytest.raises(InputError, match="formula in B1"):
        assert read_array("e.xlsx").array.tolist() == values


def test_a_formula_in_a_title_and_a_sheet_of_words_are_skipped_aloud():
    array, notes = read_array(workbook(["=TODAY()"], *Y.tolist(), About=[["Bench run"]]))
    assert array == pytest.approx(Y, rel=1e-14)
    assert "its only sheet with numbers" in notes[0]
    assert "formulas with no saved value, the first in A1" in notes[1]
    with pytest.raises(InputError, match=r"as in d\.xlsx:Data"):
        read_array(workbook(*Y.tolist(), About=[["Run", 3]]))


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("a,b,c,d\n1.5,2,3\n4,5,6\n", "nothing under the title 'd'"),
        ("1.5,2,3\n4,5,6,\n", "empty cells after column 3"),
        ("1.5,2,3\n4,5,6\n,,\n", "1 empty line"),
    ],
)
def test_an_empty_last_column_or_row_is_not_dropped_unsaid(text, note):
    Path("t.csv").write_text(text)
    array, notes = read_array("t.csv")
    assert array.tolist() == [[1.5, 2, 3], [4, 5, 6]]
    assert note in notes[-1]
