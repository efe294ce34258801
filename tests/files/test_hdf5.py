"""HDF5 and netCDF files: packing, fill values, pairs, links and coordinates."""

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import error, planted
from scipy.io import netcdf_file

from mmvbench.errors import InputError
from mmvbench.files.arrays import read_array, read_table

pytestmark = pytest.mark.usefixtures("cli")

CODES = np.array([[-7, 3], [120, -1]], "int16")


def saved(values, fillvalue=None, **attributes):
    with h5py.File("d.h5", "w") as file:
        file.create_dataset("Y", data=values, fillvalue=fillvalue).attrs.update(attributes)
    return "d.h5:Y"


@pytest.mark.parametrize(
    ("attributes", "expected"),
    [
        ({"scale_factor": 0.5}, CODES / 2),
        ({"scale_factor": [0.5], "add_offset": np.float32(10)}, CODES / 2 + 10),
        ({"scale_factor": 1000}, CODES * 1000.0),
        ({"_Unsigned": np.bytes_("true"), "add_offset": 1}, CODES.astype("uint16") + 1.0),
    ],
)
def test_packed_values(attributes, expected):
    array, notes = read_array(saved(CODES, **attributes))
    assert np.array_equal(array, expected)
    assert "unpacked" in notes[0]


@pytest.mark.parametrize(
    ("values", "marks"),
    [
        (CODES, {"_FillValue": -7, "scale_factor": 2.0}),
        (CODES, {"missing_value": [-7, 99]}),
        (CODES, {"valid_range": [-5, 500]}),
        (CODES, {"valid_min": -0.5, "scale_factor": 0.1}),
        (CODES, {"fillvalue": -7}),
        (np.where(CODES == -7, -999.9, CODES).astype("f4"), {"missing_value": -999.9}),
    ],
)
def test_a_marked_entry_is_missing_as_an_empty_cell_is(values, marks):
    reference = saved(values, **marks)
    with pytest.raises(InputError, match=r"\[0, 0\] is missing.*--allow-nan"):
        read_table(reference, allow_nan=False)
    assert np.isnan(read_table(reference, allow_nan=True).array).tolist() == [[1, 0], [0, 0]]
    assert read_array(reference + "[1:]").array.shape == (1, 2)


def test_a_scale_for_each_channel_is_refused():
    with pytest.raises(InputError, match="scale_factor has 2 values"):
        read_array(saved(CODES, scale_factor=[1, 2]))


@pytest.mark.parametrize(("names", "unit"), [("re,im", 1), ("Real,Imag", 1), ("imag,real", 1j)])
def test_complex_pairs(names, unit):
    pairs = np.rec.fromarrays([CODES, 0 * CODES], names=names)
    np.save("Y.npy", pairs)
    assert np.array_equal(read_array("Y.npy").array, unit * CODES)
    assert np.array_equal(read_array(saved(pairs, scale_factor=2)).array, 2 * unit * CODES)


def test_links_and_named_types_are_passed_over():
    with h5py.File("d.h5", "w") as file:
        file["run/Y"] = CODES
        file["kind"] = np.dtype("f8")
        file["none"] = h5py.Empty("f8")
        file["latest"] = h5py.SoftLink("/run/Y")
        file["gone"] = h5py.SoftLink("/nowhere")
        file["loop"] = h5py.SoftLink("/loop")
        file["other"] = h5py.ExternalLink("e.h5", "/Y")
        file["run/up"] = file["/"]
    for reference in ("d.h5", "d.h5:latest"):
        assert np.array_equal(read_array(reference).array, CODES)


def test_a_filter_that_h5py_lacks_is_not_called_damage():
    with h5py.File("d.h5", "w") as file:
        file.create_dataset("Y", (2, 2), "f8", compression=32001, allow_unknown_filter=True)
    with pytest.raises(InputError, match="compressed with the filter"):
        read_array("d.h5")


def test_coordinates_are_labels_in_both_netcdf_formats(cli):
    A, Y, X = planted(12, 24, 4, 2)
    names = np.array([f"E{i}" for i in range(12)], "S3")
    with h5py.File("A.nc", "w") as file:
        file["A"] = A
        file["channel"] = names.astype(object)
        file["channel"].make_scale()
        file["A"].dims[0].attach_scale(file["channel"])
    with netcdf_file("Y.nc", "w") as file:
        for dimension, length in (("time", 4), ("channel", 12), ("letter", 3)):
            file.createDimension(dimension, length)
        file.createVariable("channel", "c", ("channel", "letter"))[:] = names[::-1, None].view("S1")
        variable = file.createVariable("Y", "d", ("time", "channel"))
        variable[:] = 4 * Y[::-1].T
        variable.scale_factor = 0.25
    cli("solve A.nc Y.nc.T -k 2 --out X.npy")
    assert error(np.load("X.npy"), X) < 1e-9
    assert "order" not in cli("solve A.nc Y.nc:Y,any-labels.T -k 2 --out X.npy")


def test_times_from_other_origins_and_unwritten_entries_in_netcdf_3(cli):
    A, Y, X = planted(12, 24, 4, 2)
    times = pd.date_range("2020", periods=12, freq="6h")
    a, y = (xr.DataArray(M, {"time": times}, ("time", "x")) for M in (A, Y))
    a.to_netcdf("A.nc", engine="scipy")
    y[::-1].to_netcdf("Y.nc", engine="scipy")
    cli("solve A.nc Y.nc -k 2 --out X.npy")
    assert error(np.load("X.npy"), X) < 1e-9
    xr.DataArray(np.int16([1, -32767])).to_netcdf("gap.nc", engine="scipy")
    with pytest.raises(InputError, match=r"\[1\] is missing"):
        read_array("gap.nc")


def test_names_beside_a_dimension_are_labels():
    names = xr.DataArray(CODES, {"name": ("channel", ["Fz", "Cz"])}, ("channel", "x"), "Y")
    names.to_netcdf("d.nc", engine="scipy")
    with h5py.File(saved(CODES, coordinates="name").removesuffix(":Y"), "a") as file:
        file["name"] = [b"Fz", b"Cz"]
        file["channel"] = [0, 1]
        for dataset in ("Y", "name"):
            file[dataset].dims[0].attach_scale(file["channel"])
    for reference in ("d.nc:Y", "d.h5:Y"):
        assert read_table(reference).labels == ["Fz", "Cz"]


def test_a_deleted_scale_and_an_empty_attribute_are_no_damage():
    with h5py.File(saved(CODES, scale_factor=h5py.Empty("f8")).removesuffix(":Y"), "a") as file:
        file["x"] = [5, 7]
        file["Y"].dims[0].attach_scale(file["x"])
        del file["x"]
    assert np.array_equal(read_array("d.h5").array, CODES)
