"""Files that GNU Octave really writes."""

import shutil
import subprocess

import numpy as np
import pytest
from helpers import planted

from mmvbench.errors import InputError
from mmvbench.files.arrays import read_array

pytestmark = pytest.mark.skipif(not shutil.which("octave-cli"), reason="needs GNU Octave")

M = np.array([[1.5, -2, 3], [4, 0.25, 6]])
VALUES = {
    "M": M,
    "single(M)": M,
    "M * (1 + 2i)": M * (1 + 2j),
    "int16(4 * M)": 4 * M,
    "M > 1": M > 1,
    "0:0.1:0.3": [[0, 0.1, 0.2, 0.3]],
    "5:-2:0": [[5, 3, 1]],
    "eye(2, 3) * 1i": np.eye(2, 3) * 1j,
    "eye(3)(:, [2 3 1])": np.eye(3)[:, [1, 2, 0]],
    "find([1 0 1])": [[1, 3]],
    "[1 NA]": [[1, np.nan]],
    "reshape(1:12, 2, 3, 2)": np.arange(1, 13).reshape(2, 3, 2, order="F"),
    "sparse(M * 1i)": M * 1j,
    "sparse(2, 3)": np.zeros((2, 3)),
    "sparse(M > 1)": M > 1,
    "sparse(M != 0)": M != 0,  # which has as many entries as a full one
}
# None of these may be taken for M, or hide it.
OTHERS = """
text = "a\\n# name: M\\n# type: scalar\\n7"; cells = {1, 'a', {2}}; empty = [];
s = struct('inner', struct('a_long_name', sparse(M > 1))); global G; G = M;
"""
READ = ["text", "hdf5", "v6", "v7"]
# The flags of `save` whose files are refused, and what the refusal calls each.
REFUSED = {"binary": "binary format", "zip": "gzip"}


def octave(code, folder):
    return subprocess.run(
        ["octave-cli", "--quiet", "--norc", "--eval", code],
        cwd=folder,
        capture_output=True,
        text=True,
    ).stdout


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    code = f"M = [1.5 -2 3; 4 0.25 6]; {OTHERS}"
    code += "".join(f"v{i} = {value};" for i, value in enumerate(VALUES))
    code += "".join(f"save -{flag} {flag}.mat;" for flag in (*READ, *REFUSED))
    code += "save -ascii ascii.mat M; save -v4 v4.mat M; many = struct('a', {M, 2 * M});"
    code += "x = 7; f = @() x; x = M; save more.mat x f many; save -hdf5 more.h5 x f many"
    made = tmp_path_factory.mktemp("octave")
    octave(code, made)
    return made


@pytest.mark.parametrize("flag", READ)
def test_every_kind_of_matrix(folder, flag):
    expected = {f"v{i}": value for i, value in enumerate(VALUES.values())}
    for name, value in (expected | {"M": M, "G": M, "s.inner.a_long_name": M > 1}).items():
        array = read_array(f"{flag}.mat:{name}", folder).array
        np.testing.assert_allclose(array + 0j, np.add(value, 0j), err_msg=name, strict=False)
        assert array.shape == np.shape(value)
    with pytest.raises(InputError, match="text is text"):
        read_array(f"{flag}.mat:text", folder)


@pytest.mark.parametrize(
    "reference", ["ascii.mat", "v4.mat", "more.mat:x", "more.mat:many(1).a", "hdf5.mat:M.value"]
)
def test_other_ways_to_a_matrix(folder, reference):
    assert np.array_equal(read_array(reference, folder).array, M)


@pytest.mark.parametrize(
    ("reference", "named"),
    [
        *((f"{flag}.mat:M", name) for flag, name in REFUSED.items()),
        ("ascii.mat:M", "plain text"),
    ],
)
def test_what_is_not_read_is_named_with_the_way_to_save_it(folder, reference, named):
    with pytest.raises(InputError, match=f"{named}.*save -v7"):
        read_array(reference, folder)


def test_octave_indexes_x_by_the_support_that_is_saved(cli):
    A, Y, _ = planted(12, 24, 4, 2)
    np.savez("d.npz", A=A, Y=Y)
    cli("solve d.npz:A d.npz:Y --out X.mat")
    code = "load X.mat; printf('%s %d', status, isequal(support, find(any(X, 2))))"
    assert octave(code, ".") == "converged 1"
