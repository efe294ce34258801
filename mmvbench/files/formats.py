"""Chooses the reader for a file by its first bytes or, failing that, by its suffix.

.npy, .npz             npy.py; also SciPy's sparse .npz
.mat                   matlab.py up to v7, hdf5.py for v7.3, octave.py for Octave's text
.h5, .hdf5, .nc        hdf5.py, with the extra `mat`; netcdf.py for netCDF 3, without it
.xlsx, .xlsm           text/workbook.py, with the extra `xlsx`
.csv, .tsv, .txt, ...  text/delimited.py; also a .mat file from `save -ascii`

The formats in `_FOREIGN` are recognised, and refused with advice on how to convert them.
"""

import re
from collections.abc import Callable, Iterable
from pathlib import Path

from mmvbench.errors import InputError
from mmvbench.files.hdf5 import hdf5_variables
from mmvbench.files.matlab import mat_variables
from mmvbench.files.netcdf import classic_variables
from mmvbench.files.npy import npy_variables, npz_variables
from mmvbench.files.octave import octave_variables
from mmvbench.files.variables import Variable

Reader = Callable[[Path], Iterable[Variable]]

WORKBOOKS = (".xlsx", ".xlsm")
TEXT = (".csv", ".tsv", ".txt", ".dat", ".tab", ".asc", "")

_HEAD_BYTES = 516
"""Enough to hold HDF5's signature after the 512 bytes that MATLAB v7.3 puts before it."""

_BY_START: dict[bytes, Reader] = {
    rb"(.{512})?\x89HDF": hdf5_variables,
    rb"MATLAB 5\.0 MAT-file": mat_variables,
    rb"\x93NUMPY": npy_variables,
    rb"CDF[\x01\x02]": classic_variables,
    rb"(?=#).*# name: .*# type: ": octave_variables,
}
_BY_SUFFIX: dict[str, Reader] = {
    ".npy": npy_variables,
    ".npz": npz_variables,
    ".mat": mat_variables,
    **dict.fromkeys((".h5", ".hdf5", ".hdf", ".nc"), hdf5_variables),
}
_FOREIGN = {
    rb"Octave-1-[LB]": "in Octave's own binary format; load it there, and save it with save -v7",
    rb"\x1f\x8b": "compressed with gzip; unpack it, or in Octave, save it with save -v7",
    rb"\xd0\xcf\x11\xe0": "an old Excel workbook, or has a password; save it as .xlsx",
    rb"\x0e\x03\x13\x01": "an HDF4 file; convert it with h4toh5",
    rb"CDF\x05": "a netCDF file in the CDF-5 format; convert it with nccopy -k nc4",
    rb"PAR1\x15": "a Parquet file; save it as .csv or .npz",
}
_PLAIN_NUMBERS = rb"\s*([-+.\d%#]|Inf|NaN?)[^\0]*\Z"  # what `save -ascii` writes, as .mat too


def reader_of(path: Path) -> Reader | None:
    """What lists the file's variables. None for a table, in text or in a workbook."""
    with path.open("rb") as stream:
        head = stream.read(_HEAD_BYTES)
    for start, reader in _BY_START.items():
        if re.match(start, head, re.DOTALL):
            return reader
    for start, advice in _FOREIGN.items():
        if re.match(start, head):
            raise InputError(f"cannot read {path}: it is {advice}")
    suffix = path.suffix.lower()
    is_ascii_mat = suffix == ".mat" and re.match(_PLAIN_NUMBERS, head)
    if suffix in TEXT or suffix in WORKBOOKS or is_ascii_mat:
        return None
    if suffix not in _BY_SUFFIX:
        raise InputError(
            f"{path}: cannot read {suffix} files; save it as .npy, .npz, .mat, .h5 or .csv"
        )
    return _BY_SUFFIX[suffix]
