"""Arrays as people save them."""

import pickle
import sys
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
from helpers import error, planted, support
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import sparse

from mmvbench.errors import InputError
from mmvbench.files.arrays import read_array, write_array

M = np.array([[1.5, -2.25, 3e-7], [4.0, 0.5, -6.125]])
CLEAN = "1.5,-2.25,3e-7\n4,0.5,-6.125\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read_text(tmp_path):
    def read(content, hints=""):
        data = content if isinstance(content, bytes) else content.encode()
        (tmp_path / "m.csv").write_bytes(data)
        return read_array(f"m.csv{hints}", tmp_path)

    return read


SAME = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": "  " + CLEAN.replace(",", "   "),
    "padded": CLEAN.replace(",", " , "),
    "quoted": '"1.5","-2.25","3e-7"\n"4","0.5","-6.125"',
    "unicode minus": CLEAN.replace("-", "\u2212"),
    "matlab rows": CLEAN.replace("\n", ";\n"),
    "fortran": CLEAN.replace("e", "D"),
}
NOTED = {
    "trailing commas": (CLEAN.replace("\n", ",\n"), "after column 3"),
    "decimal commas": (GERMAN, "decimal marks"),
    "decimal commas and tabs": (GERMAN.replace(";", "\t"), "decimal marks"),
    "decimal commas and spaces": (GERMAN.replace(";", " "), "decimal marks"),
    "header": ("i,j,e\n" + CLEAN, "line 1 (header)"),
    "header in a code page": (("µV;é;ü\n" + GERMAN).encode("cp1252"), "line 1 (header)"),
    "title": ("Run 3, second try\n\na,b,c\n" + CLEAN, "line 1 (title)"),
    "padded title": ("Run 3,,\n,,\n" + CLEAN, "line 1 (title)"),
    "title over spaces": ("Recorded in 2024 again\n" + CLEAN.replace(",", " "), "line 1"),
    "empty rows": ("\n" + CLEAN.replace("\n", "\n,,\n", 1), "2 empty lines"),
    "comments": ("# a b c\n% more\n" + CLEAN, "2 comment lines"),
    "excel": ("sep=;\n" + GERMAN, "comment"),
    "pandas": (pd.DataFrame(M).to_csv(), "first column"),
    "pandas, padded": (pd.DataFrame(M).to_csv().replace("\n", ",\n"), "first column"),
    "pandas twice": (",Unnamed: 0,a,b,c\n0,0,1.5,-2.25,3e-7\n1,1,4,0.5,-6.125", "first 2 columns"),
    "pandas with tabs": (pd.DataFrame(M, columns=list("abc")).to_csv(sep="\t"), "first column"),
    "row names, padded": ("at,a,b,c\nFz,1.5,-2.25,3e-7,\nCz,4,0.5,-6.125,\n", "after column 4"),
    "row names": (
        pd.DataFrame(M, ["Fz", "Cz"], list("abc")).to_csv(index_label="at"),
        "first column",
    ),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_text_as_people_save_it(read_text, content):
    assert np.array_equal(read_text(content).array, M)


@pytest.mark.parametrize(("content", "note"), NOTED.values(), ids=NOTED)
def test_what_is_skipped_is_said(read_text, content, note):
    array, notes = read_text(content)
    assert np.array_equal(array, M)
    assert note in " ".join(notes)


@pytest.mark.parametrize(
    "row",
    [
        "1+2i,-0.5i,3",
        "(1+2j),(0-0.5j),(3+0j)",
        "1 + 2i   0 - 0.5i   3 + 0i",
        "1+2i;-0,5i;3",
        " (1+2j)  (0+-0.5j)  (3+0j)",
    ],
)
def test_complex_text(read_text, row):
    assert read_text(f"{row}\n{row}").array.tolist() == [[1 + 2j, -0.5j, 3]] * 2


@pytest.mark.parametrize(
    ("content", "place", "readings"),
    [
        (
            "0,1,2\n5.5,6,7\n",
            "line 1",
            {"header": [[5.5, 6, 7]], "no-header": [[0, 1, 2], [5.5, 6, 7]]},
        ),
        (
            "0,5.5\n1,6\n2,7\n",
            "first column",
            {"index": [[5.5], [6], [7]], "no-index": [[0, 5.5], [1, 6], [2, 7]]},
        ),
        (
            "3,5\n7,25\n",
            "line 1",
            {"decimal-comma": [[3.5], [7.25]], "decimal-point": [[3, 5], [7, 25]]},
        ),
        ("1,234\t5\n7\t8,500\n", "line 1", {"decimal-comma": [[1.234, 5], [7, 8.5]]}),
    ],
)
def test_ambiguous_text_is_refused_until_settled(read_text, content, place, readings):
    with pytest.raises(InputError, match=f"{place}.*m.csv:{next(iter(readings))}"):
        read_text(content)
    for hint, expected in readings.items():
        assert read_text(content, f":{hint}").array.tolist() == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1.5,,3\n4.5,5,6\n", "line 1, column 2: the cell is empty"),
        ("1.5,2,3\n4.5,5,\n", "line 2, column 3: the cell is empty"),
        ("a,b,c\n1.5,2,\n4.5,5,\n", "line 2, column 3: the cell is empty"),
        (",2.5,3\n4.5,5,6\n", "line 1, column 1: the cell is empty"),
        ("oops,2.5,3\n4.5,5,6\n", "line 1, column 1: 'oops'"),
        ("1.5,2,3\n4.5,5,6\ntotal,7,9\n", "line 3, column 1: 'total'"),
        ("1.5,2,3\na,b,c\n4.5,5,6\n", "line 2, column 1: 'a'"),
        ("NA,NA\n4.5,5\n", "line 1, column 1: 'NA'"),
        ("#N/A,2.5\n4.5,5\n", "line 1, column 1: '#N/A'"),
        ("1.2.3\n4.5\n", "line 1, column 1"),
        ("1.5,nan\n4.5,5\n", "line 1, column 2: 'nan' is not a finite"),
        ("1.5,1_0\n4.5,5\n", "line 1, column 2"),
        ("1.5,2,3\n4.5,5\n", "line 2: has 2 cells"),
        ("1,5;2,5\n1.000;4,5\n", "line 2: '1.000' does not use the same decimal mark"),
        ("1.5 2.5\t3.5\n4.5 5.5\t6.5\n", "line 1, column 1"),
        ("15%,2.5\n17%,3.5\n", "line 1, column 1"),
        ("1.5x\n2.5\n", "line 1, column 1"),
        ("1.5,2.5\n####,3.5\n", "line 2, column 1"),
        ("1.5 2.5\n#N/A 3.5\n", "line 2, column 1"),
        ('1.5\n""\n3.5\n', "line 2, column 1: the cell is empty"),
        ("1,2;\n3,4;\n", "one number, or two columns"),
        ("1.234;2.345\n12;999\n", "is the point in 1.234 a decimal mark"),
        ("My sensor data\n0 1 2\n1.5 2.5 3.5\n", "a header, or data"),
        ("0.1,0.2,0.3,0.4,0.5\n3.5,1,4,1,5\n", "a header, or data"),
        ("time,a\n" + "".join(f"{t / 2},{t % 3}\n" for t in range(6)), "an index, or data"),
        ('"a" "b"\n"2" 1.5 2.5\n"5" 3.5 1.5\n"6" 0.5 1.5\n', "an index, or data"),
        ("a,b\n", "no numbers"),
        ("", "no numbers"),
        (b"PK\x03\x04\x00\x00\x08\x08 and so on", "not a text file"),
    ],
)
def test_bad_cells_are_placed(read_text, content, message):
    with pytest.raises(InputError, match=message):
        read_text(content)


@given(
    arrays(
        complex,
        st.tuples(st.integers(1, 4), st.integers(1, 4)),
        elements=st.complex_numbers(allow_nan=False, allow_infinity=False),
    ),
    st.booleans(),
    st.sampled_from([".csv", ".npy", ".mat"]),
)
def test_what_is_written_reads_back_exactly(tmp_path_factory, X, real, suffix):
    if real:
        X = X.real
    path = tmp_path_factory.mktemp("x") / f"X{suffix}"
    write_array(path, X)
    assert np.array_equal(read_array(str(path)).array, X)


def save_v73(path, **variables):
    """Write HDF5 as MATLAB does: behind its header, with reversed axes. A dict is a struct."""

    def store(group, name, value):
        if isinstance(value, dict):
            node = group.create_group(name)
            for field, member in value.items():
                store(node, field, member)
        elif sparse.issparse(value):
            node = group.create_group(name)
            node.attrs["MATLAB_sparse"] = value.shape[0]
            node["data"] = value.data
            node["ir"] = value.indices
            node["jc"] = value.indptr
        else:
            pairs = np.rec.fromarrays([value.real.T, value.imag.T], names="real,imag")
            group[name] = pairs if np.iscomplexobj(value) else value.T
        matlab_class = "struct" if isinstance(value, dict) else "double"
        group[name].attrs["MATLAB_class"] = np.bytes_(matlab_class)

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            store(file, name, value)
    with Path(path).open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def save_v7(path, **variables):
    scipy.io.savemat(path, variables, do_compression=True)


@pytest.mark.parametrize("save", [save_v7, save_v73])
def test_mat_variables(save, tmp_path):
    cube = np.arange(24.0).reshape(2, 3, 4)
    save(tmp_path / "d.mat", Z=M * 1j + 1, S=sparse.csc_array(M), s={"in": {"M": M}}, cube=cube)
    for name, expected in {"Z": M * 1j + 1, "S": M, "s.in.M": M, "cube": cube}.items():
        assert np.array_equal(read_array(f"d.mat:{name}", tmp_path).array, expected)
    with pytest.raises(InputError, match=r"s\.in\.M \(2, 3\).*pick one"):
        read_array("d.mat", tmp_path)
    with pytest.raises(InputError, match="did you mean 'cube'"):
        read_array("d.mat:cub", tmp_path)


@pytest.mark.parametrize("version", ["4.2c_SOL2", "6.5.1_GLNX86", "7.4_GLNX86", "hdf5"])
def test_files_that_matlab_itself_wrote(version):
    name = "testhdf5_7.4_GLNX86.mat" if version == "hdf5" else f"testdouble_{version}.mat"
    path = Path(scipy.io.matlab.__file__).parent / "tests" / "data" / name
    if not path.exists():
        pytest.skip("this SciPy comes without its test data")
    assert read_array(str(path)).array == pytest.approx(np.pi / 4 * np.arange(9)[None])


def test_a_header_hint_is_never_ignored(read_text):
    assert read_text("400,515\n1.5,2\n", ":header").array.tolist() == [[1.5, 2]]
    with pytest.raises(InputError, match="line 1 is skipped as the header already"):
        read_text("Run one,of two\n400,515\n1.5,2\n", ":header")


def test_a_small_table_of_integers_is_data(read_text):
    assert read_text("1,2,3\n4,5,6\n").array.tolist() == [[1, 2, 3], [4, 5, 6]]


def test_a_mat_file_that_scipy_cannot_list(tmp_path, monkeypatch):
    """whosmat raises TypeError for a file that holds a MATLAB object."""
    save_v7(tmp_path / "d.mat", M=M, s={"field": M})
    monkeypatch.setattr(scipy.io, "whosmat", lambda path: iter(None))
    assert np.array_equal(read_array("d.mat:s.field", tmp_path).array, M)


def test_sparse_npz(tmp_path):
    sparse.save_npz(tmp_path / "s.npz", sparse.csr_array(M))
    assert np.array_equal(read_array("s.npz", tmp_path).array, M)


class Trap:
    """Unpickling it would leave a file behind."""

    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


@pytest.mark.usefixtures("cli")
def test_nothing_is_unpickled():
    np.save("a.npy", np.array([Trap()]))
    np.savez("b.npz", A=np.array([Trap()]))
    Path("c.npy").write_bytes(pickle.dumps(Trap()))
    for name in ("a.npy", "b.npz", "c.npy"):
        with pytest.raises(InputError, match="save it again as plain numbers"):
            read_array(name)
    assert not Path("unpickled").exists()


@pytest.mark.parametrize("suffix", [".npy", ".npz", ".mat"])
@pytest.mark.parametrize("content", [b"", b"not an array at all" * 20])
def test_damaged_files(tmp_path, suffix, content):
    (tmp_path / f"a{suffix}").write_bytes(content)
    with pytest.raises(InputError, match="damaged"):
        read_array(f"a{suffix}", tmp_path)


def test_a_matrix_too_large_to_hold_is_refused(tmp_path):
    sparse.save_npz(tmp_path / "s.npz", sparse.coo_array((10**8, 10**8)))
    with pytest.raises(InputError, match="GiB of memory"):
        read_array("s.npz", tmp_path)


def test_a_missing_extra_gives_the_install_command(tmp_path, monkeypatch):
    save_v73(tmp_path / "d.mat", M=M)
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(InputError, match=r'pip install "\.\[mat\]"'):
        read_array("d.mat", tmp_path)


@pytest.mark.renders
def test_solve_command(cli):
    A, Y, X = planted(30, 50, 6, 3)
    save_v7("d.mat", A=A, Y=Y, Yt=Y.T, y=Y[:, 0])
    output = cli("solve d.mat:A d.mat:Y --out X.mat --plot rows.png")
    assert " ".join(map(str, support(X))) in output
    assert "converged" in output
    assert error(scipy.io.loadmat("X.mat")["X"], X) < 1e-12
    assert Path("rows.png").read_bytes().startswith(b"\x89PNG")
    options = "-k 3 --solver bmstoiht --set max_iter=2 --set gamma=auto"
    assert "2 iterations" in cli(f"solve d.mat:A d.mat:Y --out X.csv {options}")

    assert "taken as one signal" in cli("solve d.mat:A d.mat:y --out x.npy")
    assert error(np.load("x.npy"), X[:, 0]) < 1e-12
    assert "if transposed" in cli("solve d.mat:A d.mat:Yt --out X.npy", status=2)
    assert "overwrite the input" in cli("solve d.mat:A d.mat:Y --out d.mat", status=2)
    assert ".npy, .mat, .csv" in cli("solve d.mat:A d.mat:Y --out X.xlsx", status=2)
    assert "does not exist" in cli("solve e.mat:A d.mat:Y --out X.npy", status=2)
    assert not Path("X.npy").exists()


def test_airfoil_gives_one_answer_in_every_format(cli, real_data):
    data = {name: np.load(real_data / "airfoil.npz")[name].astype(complex) for name in "AY"}
    save_v7("v7.mat", **data)
    save_v73("v73.mat", **data)
    for name, array in data.items():
        np.savetxt(f"{name}.csv", array, delimiter=",")
    answers = []
    for pattern in (f"{real_data}/airfoil.npz:%s", "v7.mat:%s", "v73.mat:%s", "%s.csv"):
        output = cli("solve -k 4 --solver M-OMP --out X.npy", pattern % "A", pattern % "Y")
        assert "342 359 361 364" in output
        assert "0.7700" in output
        answers.append(np.load("X.npy"))
    assert max(error(X, answers[0]) for X in answers) < 1e-12
