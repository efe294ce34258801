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
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import io

from mmvbench.errors import InputError
from mmvbench.files.variables import Variable, as_complex
from mmvbench.labels.table import Axis, LabelKind, Labels, Table

ATTRIBUTES = (
    *("scale_factor", "add_offset", "_Unsigned"),
    *("_FillValue", "missing_value", "valid_min", "valid_max", "valid_range"),
)
_DEFAULT_FILLS = {"h": -32767, "i": -2147483647} | dict.fromkeys("fd", 9.969209968386869e36)


def unpacked(stored: NDArray[Any], attributes: Mapping[str, Any], owner: str) -> Table:
    """The stored values times `scale_factor`, plus `add_offset`, with the missing ones masked."""
    is_unsigned = "true" in attribute_text(attributes.get("_Unsigned")).lower()
    parts = stored[stored.dtype.names[0]] if stored.dtype.names else stored

    def numbers(name: str, count: int | None = None) -> NDArray[Any]:
        try:
            found = np.ravel(attributes.get(name, []))
            found = found if found.dtype.kind in "iufc" else found.astype(float)
        except ValueError:
            raise InputError(f"{owner}: its {name} is not a number; correct or remove it") from None
        if count and len(found) not in (0, count):
            raise InputError(f"{owner}: its {name} has {len(found)} values; save it unpacked")
        return found

    def as_stored(found: NDArray[Any]) -> NDArray[Any]:
        """In the data's precision, or unsigned if they are, so that the two can be compared."""
        if parts.dtype.kind == "f" and found.dtype.kind != "c":
            with np.errstate(over="ignore"):
                return found.astype(parts.dtype)
        if is_unsigned and found.dtype.kind == parts.dtype.kind == "i":
            return found.astype(f"u{parts.dtype.itemsize}")
        return found

    codes = as_stored(parts)
    values = as_complex(stored) if stored.dtype.names else codes
    scale, offset, notes = numbers("scale_factor", 1), numbers("add_offset", 1), []
    if (scale != 1).any() or offset.any():
        values = values.astype(np.promote_types(values.dtype, float)) * scale.prod() + offset.sum()
        notes.append(f"{owner}: unpacked as {scale.prod():g} times its values + {offset.sum():g}")

    is_missing = np.zeros(stored.shape, bool)
    for code in (*as_stored(numbers("_FillValue")), *as_stored(numbers("missing_value"))):
        is_missing |= codes == code
    ends = numbers("valid_range", 2)
    for limits, is_beyond in (
        ((*ends[:1], *numbers("valid_min", 1)), np.less),
        ((*ends[1:], *numbers("valid_max", 1)), np.greater),
    ):
        for limit in limits:  # a float limit on integer data is in the unpacked units
            is_unpacked = limit.dtype.kind == "f" and codes.dtype.kind in "iu"
            is_missing |= is_beyond(values.real if is_unpacked else codes.real, as_stored(limit))
    return Table(
        np.ma.array(values, mask=is_missing) if is_missing.any() else values, notes=tuple(notes)
    )


def coordinate_labels(values: NDArray[Any], units: object) -> Axis:
    """A dimension's coordinates label it. Names are bytes, or rows of single characters."""
    if values.dtype.kind not in "iuf":
        names = (b"".join(np.ravel(name).tolist()) for name in values)
        return (Labels([name.decode(errors="replace") for name in names]),)
    kind = (
        LabelKind.SCALE
        if len(np.unique(np.sign(np.diff(values.astype(float))))) < 2
        else LabelKind.VALUES
    )
    unit, _, origin = attribute_text(units).partition(" since ")
    with suppress(ValueError, OverflowError):  # two files may count their times from other origins
        if origin:
            import pandas as pd

            times = pd.Timestamp(origin) + pd.to_timedelta(values.astype(float), unit)
            return (Labels(list(map(str, times.round("us"))), kind),)
    return (Labels(list(map(repr, values.tolist())), kind),)


def attribute_text(value: object) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def classic_variables(path: Path) -> Iterator[Variable]:
    """The variables of a netCDF 3 file, which unlike netCDF 4 is not HDF5."""
    with io.netcdf_file(path, mmap=False) as file:
        variables = dict(file.variables)

    def load(name: str) -> Table:
        variable = variables[name]
        attributes = {key: getattr(variable, key) for key in ATTRIBUTES if hasattr(variable, key)}
        if unwritten := _DEFAULT_FILLS.get(variable.typecode()):
            attributes.setdefault("_FillValue", unwritten)
        table = unpacked(variable.data, attributes, f"{path}:{name}")
        named = map(variables.get, attribute_text(getattr(variable, "coordinates", "")).split())
        words = {v.dimensions[0]: v for v in named if v and v.dimensions and v.typecode() == "c"}
        scales = (variables.get(name) or words.get(name) for name in variable.dimensions)
        axes = [coordinate_labels(s.data, getattr(s, "units", "")) if s else () for s in scales]
        return Table(table.array, tuple(axes), table.notes)

    for name, variable in variables.items():
        if variable.data.dtype.kind in "iuf":
            is_listed = name not in variable.dimensions
            yield Variable(name, variable.data.shape, partial(load, name), is_listed=is_listed)
