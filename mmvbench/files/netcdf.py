"""netCDF's conventions for packed and missing values, and the reader of netCDF 3.

They apply to every HDF5 dataset as well:

- Values are multiplied by `scale_factor`, and `add_offset` is added. Each must be one number.
- `_Unsigned = "true"` makes signed integers unsigned.
- An entry is missing, like an empty cell, if it equals `_FillValue` or `missing_value`, or lies
  outside `valid_min`, `valid_max` or `valid_range`. netCDF 3 has a default `_FillValue` for
  each type but bytes.
- A dimension's coordinates label its rows or columns. Times in units such as "hours since
  2020-01-01" become dates, so that files with different origins can be matched.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import io

from mmvbench.errors import InputError
from mmvbench.files.variables import Variable, as_complex
from mmvbench.labels.table import Axis, LabelKind, Labels, Table

ATTRIBUTES = (
    "scale_factor",
    "add_offset",
    "_Unsigned",
    "_FillValue",
    "missing_value",
    "valid_min",
    "valid_max",
    "valid_range",
)
_DEFAULT_FILLS = {
    "h": -32767,
    "i": -2147483647,
    "f": 9.969209968386869e36,
    "d": 9.969209968386869e36,
}
"""What netCDF 3 leaves in unwritten entries, by type code: short, int, float and double."""


def unpacked(stored: NDArray[Any], attributes: Mapping[str, Any], owner: str) -> Table:
    """The stored values times `scale_factor`, plus `add_offset`, with the missing ones masked.

    `owner` names the variable in notes and refusals.
    """
    # Of complex pairs, the first field says whether an entry is missing.
    marked = stored[stored.dtype.names[0]] if stored.dtype.names else stored
    packing = _Packing(attributes, owner, marked.dtype)
    codes = packing.as_stored(marked)
    values = as_complex(stored) if stored.dtype.names else codes

    notes = []
    scales = packing.numbers("scale_factor", count=1)
    offsets = packing.numbers("add_offset", count=1)
    if (scales != 1).any() or offsets.any():
        scale = scales.prod()  # 1 if the attribute is absent
        offset = offsets.sum()  # 0 if it is absent
        values = values.astype(np.promote_types(values.dtype, float)) * scale + offset
        notes.append(f"{owner}: unpacked as {scale:g} times its values + {offset:g}")

    is_missing = _find_missing(codes, values, packing)
    if is_missing.any():
        values = np.ma.array(values, mask=is_missing)
    return Table(values, notes=tuple(notes))


class _Packing(NamedTuple):
    """The attributes of a variable, and the type in which its values are stored."""

    attributes: Mapping[str, Any]
    owner: str
    dtype: np.dtype[Any]

    def numbers(self, name: str, count: int | None = None) -> NDArray[Any]:
        """An attribute's values, or none if it is absent. `count` is how many it must have."""
        try:
            found = np.ravel(self.attributes.get(name, []))
            if found.dtype.kind not in "iufc":
                found = found.astype(float)
        except ValueError:
            raise InputError(
                f"{self.owner}: its {name} is not a number; correct or remove it"
            ) from None
        if count and len(found) not in (0, count):
            raise InputError(f"{self.owner}: its {name} has {len(found)} values; save it unpacked")
        return found

    def as_stored(self, numbers: NDArray[Any]) -> NDArray[Any]:
        """In the data's precision, or unsigned if they are, so that the two can be compared."""
        if self.dtype.kind == "f" and numbers.dtype.kind != "c":
            with np.errstate(over="ignore"):
                return numbers.astype(self.dtype)
        is_unsigned = "true" in attribute_text(self.attributes.get("_Unsigned")).lower()
        if is_unsigned and numbers.dtype.kind == self.dtype.kind == "i":
            return numbers.astype(f"u{self.dtype.itemsize}")
        return numbers


def _find_missing(codes: NDArray[Any], values: NDArray[Any], packing: _Packing) -> NDArray[Any]:
    """The mask of the missing entries. `codes` are as stored, and `values` are unpacked."""
    is_missing = np.zeros(codes.shape, bool)
    for name in ("_FillValue", "missing_value"):
        for code in packing.as_stored(packing.numbers(name)):
            is_missing |= codes == code

    def in_units_of(limit: NDArray[Any]) -> NDArray[Any]:
        """A float limit on integer data is in the unpacked units."""
        is_unpacked = limit.dtype.kind == "f" and codes.dtype.kind in "iu"
        return values.real if is_unpacked else codes.real

    valid_range = packing.numbers("valid_range", count=2)
    for lowest in (*valid_range[:1], *packing.numbers("valid_min", count=1)):
        is_missing |= in_units_of(lowest) < packing.as_stored(lowest)
    for highest in (*valid_range[1:], *packing.numbers("valid_max", count=1)):
        is_missing |= in_units_of(highest) > packing.as_stored(highest)
    return is_missing


def coordinate_labels(values: NDArray[Any], units: object) -> Labels:
    """A dimension's coordinates as labels. Names are bytes, or rows of single characters."""
    if values.dtype.kind not in "iuf":
        names = (b"".join(np.ravel(name).tolist()) for name in values)
        return Labels([name.decode(errors="replace") for name in names])
    directions = np.unique(np.sign(np.diff(values.astype(float))))
    kind = LabelKind.SCALE if len(directions) <= 1 else LabelKind.VALUES
    unit, _, origin = attribute_text(units).partition(" since ")
    if origin:  # two files may count their times from different origins
        import pandas as pd

        with suppress(ValueError, OverflowError):
            times = pd.Timestamp(origin) + pd.to_timedelta(values.astype(float), unit)
            return Labels(list(map(str, times.round("us"))), kind)
    return Labels(list(map(repr, values.tolist())), kind)


def attribute_text(value: object) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def classic_variables(path: Path) -> Iterator[Variable]:
    """The variables of a netCDF 3 file, which unlike netCDF 4 is not HDF5."""
    with io.netcdf_file(path, mmap=False) as file:
        variables = dict(file.variables)
    for name, variable in variables.items():
        if variable.data.dtype.kind in "iuf":
            load = partial(_load_classic, variable, variables, f"{path}:{name}")
            is_coordinate = name in variable.dimensions
            yield Variable(name, variable.data.shape, load, is_listed=not is_coordinate)


def _load_classic(variable: Any, variables: Mapping[str, Any], owner: str) -> Table:
    attributes = {key: getattr(variable, key) for key in ATTRIBUTES if hasattr(variable, key)}
    if variable.typecode() in _DEFAULT_FILLS:
        attributes.setdefault("_FillValue", _DEFAULT_FILLS[variable.typecode()])
    table = unpacked(variable.data, attributes, owner)
    return replace(table, axes=_classic_axes(variable, variables))


def _classic_axes(variable: Any, variables: Mapping[str, Any]) -> tuple[Axis, ...]:
    """A dimension is labelled by the variable of its name, or else by words in `coordinates`."""
    words_along = {}
    for name in attribute_text(getattr(variable, "coordinates", "")).split():
        named = variables.get(name)
        if named and named.dimensions and named.typecode() == "c":
            words_along[named.dimensions[0]] = named
    axes: list[Axis] = []
    for dimension in variable.dimensions:
        scale = variables.get(dimension) or words_along.get(dimension)
        axes.append((coordinate_labels(scale.data, getattr(scale, "units", "")),) if scale else ())
    return tuple(axes)
