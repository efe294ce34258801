"""HDF5 files, among them those of netCDF 4, MATLAB v7.3 and Octave's `save -hdf5`.

A dataset is named `group/name` or `group.name`. Its axes are as stored, unless MATLAB or Octave
wrote the file: they store them reversed. A soft link is read only if it is named, and an external
link never. Cell arrays, objects and arrays of structs are not read.

Packed and missing values follow netCDF's conventions (netcdf.py). Without a `_FillValue`, HDF5's
own fill value marks an entry as missing, unless it lies from -1 to 1 or the type has one byte.
Dimension scales label the axes. Pairs of fields can be complex numbers (variables.py).
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from mmvbench.errors import InputError, import_extra
from mmvbench.files.netcdf import ATTRIBUTES, attribute_text, coordinate_labels, unpacked
from mmvbench.files.octave import expanded_range
from mmvbench.files.variables import NOT_NUMBERS, Variable, as_complex, is_numeric, unreadable
from mmvbench.labels.table import Axis, Table

_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"
_NO_VALUE = "non-numeric or empty value"


def hdf5_variables(path: Path) -> Iterator[Variable]:
    """Members of groups are named `group.member`."""
    h5py = import_extra("h5py", "mat", "Reading an HDF5 or MATLAB v7.3 file")
    with path.open("rb") as stream:
        is_matlab = stream.read(6) == b"MATLAB"
    with h5py.File(path, "r") as file:
        yield from _members(file, prefix="", is_matlab=is_matlab, above=[file])


def _members(group: Any, prefix: str, is_matlab: bool, above: list[Any]) -> Iterator[Variable]:
    """The variables in a group and below. `above` holds its ancestors, to stop at a cycle."""
    import h5py

    for key in group:
        link = group.get(key, getlink=True)
        if key.startswith("#") or isinstance(link, h5py.ExternalLink):
            continue
        name = prefix + key
        is_hard = isinstance(link, h5py.HardLink)
        node = group[key] if is_hard else _follow_soft_link(group, key)
        if isinstance(node, h5py.Dataset) and node.file == group.file:
            is_listed = is_hard and not _is_bare_dimension(node)
            yield _dataset(node, name, is_reversed=is_matlab)._replace(is_listed=is_listed)
        elif is_hard and isinstance(node, h5py.Group) and node not in above:
            yield from _subgroup(node, name, is_matlab, above)


def _follow_soft_link(group: Any, key: str) -> Any:
    """None if the link leads nowhere, or in a circle."""
    try:
        return group[key]
    except (KeyError, RuntimeError):
        return None


def _subgroup(group: Any, name: str, is_matlab: bool, above: list[Any]) -> Iterator[Variable]:
    """A group is a variable of Octave's, a sparse matrix of MATLAB's, or a folder of others."""
    if "OCTAVE_NEW_FORMAT" in group.attrs:
        for variable in _octave_variable(group, name):
            yield variable
            # Its path in the file, such as `M.value`, works as a name too.
            path = variable.name.replace(name, f"{name}.value", 1)
            yield variable._replace(name=path, is_listed=False)
    elif "MATLAB_sparse" in group.attrs:
        height = int(group.attrs["MATLAB_sparse"])
        yield _sparse(group, name, height, rows_key="ir", starts_key="jc")
    else:
        yield from _members(group, f"{name}.", is_matlab, [*above, group])


def _dataset(node: Any, name: str, is_reversed: bool) -> Variable:
    """`is_reversed` says that the axes are stored in reverse, as by MATLAB and Octave."""
    matlab_class = _text(node, "MATLAB_class")
    if matlab_class in NOT_NUMBERS:
        return unreadable(name, matlab_class)
    if node.shape is None or {"MATLAB_empty", "MATLAB_object_decode"} & set(node.attrs):
        return unreadable(name, _NO_VALUE)
    if not is_numeric(node.dtype):
        return unreadable(name, "table of records" if node.dtype.names else "char")
    if is_reversed or matlab_class:
        return Variable(name, node.shape[::-1], _loader(node, lambda node: _read_dataset(node).T))
    return Variable(name, node.shape, _loader(node, _read_dataset))


def _read_dataset(node: Any) -> Table:
    owner = f"{node.file.filename}:{node.name.removeprefix('/')}"
    _require_filters(node, owner)
    attributes = _packing_attributes(node)
    table = unpacked(np.asarray(node[()]), attributes, owner)
    return replace(table, axes=tuple(_coordinates(node, axis) for axis in range(node.ndim)))


def _require_filters(node: Any, owner: str) -> None:
    """Refuse a compression that h5py lacks, whose own error would suggest a damaged file."""
    import h5py

    properties = node.id.get_create_plist()
    for index in range(properties.get_nfilters()):
        code, *_, title = properties.get_filter(index)
        if not h5py.h5z.filter_avail(code):
            raise InputError(
                f"{owner} is compressed with the filter {title.decode() or code}, which h5py "
                "lacks; save it with gzip or with no compression"
            )


def _packing_attributes(node: Any) -> dict[str, Any]:
    import h5py

    found = {name: node.attrs[name] for name in ATTRIBUTES if name in node.attrs}
    attributes = {name: value for name, value in found.items() if not isinstance(value, h5py.Empty)}
    # Unwritten entries hold HDF5's own fill value. One from -1 to 1 may well be a reading too, and
    # so may any value of a single byte.
    is_real_and_wide = node.dtype.kind in "iuf" and node.dtype.itemsize > 1
    if is_real_and_wide and abs(float(node.fillvalue)) > 1:
        attributes.setdefault("_FillValue", node.fillvalue)
    return attributes


def _coordinates(node: Any, axis: int) -> Axis:
    """The scales of this dimension, and the names along it that `coordinates` refers to."""
    with suppress(KeyError, RuntimeError):  # one of them was deleted
        scales = list(node.dims[axis].values())
        named = [node.parent.get(name) for name in _text(node, "coordinates").split()]
        words = [other for other in named if other and _holds_words_along(other, scales)]
        return tuple(
            coordinate_labels(scale[()], _text(scale, "units"))
            for scale in scales + words
            if _can_label(scale, node.shape[axis])
        )
    return ()


def _holds_words_along(node: Any, scales: list[Any]) -> bool:
    """Whether it is a dataset of text whose first dimension has these same scales."""
    holds_words = bool(getattr(node, "shape", None)) and node.dtype.kind in "SO"
    return holds_words and bool(scales) and scales == node.dims[0].values()


def _can_label(scale: Any, length: int) -> bool:
    """Whether it has one number or name for each index. A name may be a row of characters."""
    if _is_bare_dimension(scale):
        return False
    shape = scale.shape[:1] if scale.dtype == "S1" else scale.shape
    return shape == (length,) and scale.dtype.kind in "iufSO"


def _is_bare_dimension(node: Any) -> bool:
    """netCDF 4 stores a dimension without coordinates as a dataset that holds nothing of use."""
    return _text(node, "NAME").startswith(_BARE_DIMENSION)


def _octave_variable(group: Any, name: str) -> Iterator[Variable]:
    """Octave saves a variable as a group of its `type` and `value`. A struct gives its fields."""
    kind = group["type"][()].decode()
    value = group.get("value")
    if kind == "scalar struct":
        for field in value:
            yield from _octave_variable(value[field], f"{name}.{field}")
    elif "OCTAVE_EMPTY_MATRIX" in group.attrs:
        yield unreadable(name, _NO_VALUE)
    elif "sparse" in kind:
        yield _sparse(value, name, int(value["nr"][()]), rows_key="ridx", starts_key="cidx")
    elif kind.endswith("range"):
        row = expanded_range(*value[()].tolist()[:3])
        yield Variable(name, row.shape, lambda: row)
    elif kind.endswith(("matrix", "scalar", "bool")):
        yield _dataset(value, name, is_reversed=True)
    elif "string" in kind:
        yield unreadable(name, "char")
    else:
        yield unreadable(name, kind.replace("struct", "struct array"))


def _sparse(group: Any, name: str, height: int, rows_key: str, starts_key: str) -> Variable:
    """Compressed columns. The keys name each entry's row, and each column's first entry."""
    shape = (height, len(group[starts_key]) - 1)

    def read(group: Any) -> Any:
        if "data" not in group:  # all entries are zero
            return sparse.csc_array(shape)
        entries = as_complex(group["data"][()].ravel())
        rows = group[rows_key][()].ravel().astype(np.intp)
        starts = group[starts_key][()].ravel().astype(np.intp)
        return sparse.csc_array((entries, rows, starts), shape=shape)

    return Variable(name, shape, _loader(group, read), is_sparse=True)


def _loader(node: Any, read: Callable[[Any], Any]) -> Callable[[], Any]:
    """Opens the file again to read the node, as it is closed once the variables are listed."""
    import h5py

    path = node.file.filename
    name = node.name

    def load() -> Any:
        with h5py.File(path, "r") as file:
            return read(file[name])

    return load


def _text(node: Any, attribute: str) -> str:
    return attribute_text(node.attrs.get(attribute, ""))
