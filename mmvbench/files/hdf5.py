"""HDF5 files, among them those of netCDF 4, MATLAB v7.3 and Octave's `save -hdf5`.

A dataset is named `group/name` or `group.name`. Its axes are as stored, unless MATLAB or Octave
wrote the file: they store them reversed. A soft link is read only if it is named, and an external
link never. Cell arrays, objects and arrays of structs are not read.

Packed and missing values follow netCDF's conventions (netcdf.py). Without a `_FillValue`, HDF5's
own fill value marks an entry as missing, unless it lies from -1 to 1 or the type has one byte.
Dimension scales label the axes. Pairs of fields can be complex numbers (variables.py).
"""

from collections.abc import Callable, Iterator
from contextlib import nullcontext, suppress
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


def hdf5_variables(path: Path) -> Iterator[Variable]:
    """Members of groups are named `group.member`."""
    h5py = import_extra("h5py", "mat", "Reading an HDF5 or MATLAB v7.3 file")
    with path.open("rb") as stream:
        is_matlab = stream.read(6) == b"MATLAB"
    with h5py.File(path, "r") as file:
        yield from _members(file, "", is_matlab, [file])


def _members(group: Any, prefix: str, is_matlab: bool, above: list[Any]) -> Iterator[Variable]:
    """The variables in a group and below. `above` holds its ancestors, to stop at a cycle."""
    import h5py

    for key in group:
        link = group.get(key, getlink=True)
        if key.startswith("#") or isinstance(link, h5py.ExternalLink):
            continue
        node, name, is_hard = None, prefix + key, isinstance(link, h5py.HardLink)
        with nullcontext() if is_hard else suppress(KeyError, RuntimeError):  # a broken link
            node = group[key]
        if isinstance(node, h5py.Dataset) and node.file == group.file:
            is_listed = is_hard and not _text(node, "NAME").startswith(_BARE_DIMENSION)
            yield _dataset(node, name, is_matlab)._replace(is_listed=is_listed)
        elif not (is_hard and isinstance(node, h5py.Group)) or node in above:
            continue
        elif "OCTAVE_NEW_FORMAT" in node.attrs:
            for variable in _of_octave(node, name):
                yield variable
                # Its path in the file, such as `M.value`, works as a name too.
                path = variable.name.replace(name, f"{name}.value", 1)
                yield variable._replace(name=path, is_listed=False)
        elif "MATLAB_sparse" in node.attrs:
            yield _sparse(node, name, int(node.attrs["MATLAB_sparse"]), "ir", "jc")
        else:
            yield from _members(node, f"{name}.", is_matlab, [*above, node])


def _dataset(node: Any, name: str, is_reversed: bool) -> Variable:
    """`is_reversed` says that the axes are stored in reverse, as by MATLAB and Octave."""
    kind = _text(node, "MATLAB_class")
    if kind in NOT_NUMBERS:
        return unreadable(name, kind)
    if node.shape is None or {"MATLAB_empty", "MATLAB_object_decode"} & set(node.attrs):
        return unreadable(name, "non-numeric or empty value")
    if not is_numeric(node.dtype):
        return unreadable(name, "table of records" if node.dtype.names else "char")
    if is_reversed or kind:
        return Variable(name, node.shape[::-1], _loader(node, lambda node: _table(node).T))
    return Variable(name, node.shape, _loader(node, _table))


def _table(node: Any) -> Table:
    import h5py

    owner, creation = f"{node.file.filename}:{node.name[1:]}", node.id.get_create_plist()
    for code, *_, title in map(creation.get_filter, range(creation.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            raise InputError(
                f"{owner} is compressed with the filter {title.decode() or code}, which h5py "
                "lacks; save it with gzip or with no compression"
            )
    found = {name: node.attrs[name] for name in ATTRIBUTES if name in node.attrs}
    attributes = {name: value for name, value in found.items() if not isinstance(value, h5py.Empty)}
    # Unwritten entries hold HDF5's own fill value. One from -1 to 1 may well be a reading too.
    if node.dtype.kind in "iuf" and node.dtype.itemsize > 1 and abs(float(node.fillvalue)) > 1:
        attributes.setdefault("_FillValue", node.fillvalue)
    table = unpacked(np.asarray(node[()]), attributes, owner)
    return replace(table, axes=tuple(_coordinates(node, axis) for axis in range(node.ndim)))


def _coordinates(node: Any, axis: int) -> Axis:
    """The scales of this dimension, and the names along it that `coordinates` refers to."""
    with suppress(KeyError, RuntimeError):  # one of them was deleted
        scales = list(node.dims[axis].values())
        named = filter(None, map(node.parent.get, _text(node, "coordinates").split()))
        scales += [v for v in named if _holds_words(v) and scales and scales == v.dims[0].values()]
        return tuple(
            labels
            for scale in scales
            if not _text(scale, "NAME").startswith(_BARE_DIMENSION)
            and (scale.shape[:1] if scale.dtype == "S1" else scale.shape) == (node.shape[axis],)
            and scale.dtype.kind in "iufSO"
            for labels in coordinate_labels(scale[()], _text(scale, "units"))
        )
    return ()


def _holds_words(node: Any) -> bool:
    return bool(getattr(node, "shape", None)) and node.dtype.kind in "SO"


def _of_octave(group: Any, name: str) -> Iterator[Variable]:
    """Each variable is a group that holds its `type` and its `value`."""
    kind, value = group["type"][()].decode(), group.get("value")
    if kind == "scalar struct":
        for field in value:
            yield from _of_octave(value[field], f"{name}.{field}")
    elif "OCTAVE_EMPTY_MATRIX" in group.attrs:
        yield unreadable(name, "non-numeric or empty value")
    elif "sparse" in kind:
        yield _sparse(value, name, int(value["nr"][()]), "ridx", "cidx")
    elif kind.endswith("range"):
        row = expanded_range(*value[()].tolist()[:3])
        yield Variable(name, row.shape, lambda: row)
    elif kind.endswith(("matrix", "scalar", "bool")):
        yield _dataset(value, name, is_reversed=True)
    else:
        yield unreadable(
            name, "char" if "string" in kind else kind.replace("struct", "struct array")
        )


def _sparse(group: Any, name: str, height: int, rows: str, starts: str) -> Variable:
    shape = (height, len(group[starts]) - 1)

    def read(group: Any) -> Any:
        if "data" not in group:
            return sparse.csc_array(shape)
        indices = (group[part][()].ravel().astype(np.intp) for part in (rows, starts))
        return sparse.csc_array((as_complex(group["data"][()].ravel()), *indices), shape=shape)

    return Variable(name, shape, _loader(group, read), is_sparse=True)


def _loader(node: Any, read: Callable[[Any], Any]) -> Callable[[], Any]:
    """Opens the file again to read the node, as it is closed once the variables are listed."""
    import h5py

    path, name = node.file.filename, node.name

    def load() -> Any:
        with h5py.File(path, "r") as file:
            return read(file[name])

    return load


def _text(node: Any, attribute: str) -> str:
    return attribute_text(node.attrs.get(attribute, ""))
