"""The sources' positions in `mmvbench solve`: as text, and as a table beside X."""

from collections.abc import Iterator, Sequence
from math import floor, log10
from pathlib import Path

import numpy as np

from mmvbench.files.results import write_rows
from mmvbench.solvers.result import Result

_PLAIN_POWERS = range(-4, 6)
"""The powers of ten that are written without an exponent, as in Python's format `g`."""


def positions_path(out: Path) -> Path:
    return out.with_name(f"{out.stem}_positions.csv")


def axis_names(titles: Sequence[str] | None, count: int) -> list[str]:
    """The titles in the user's file if they name each axis, or else defaults."""
    if titles and len(titles) == count:
        are_distinct = len(set(titles)) == count
        if are_distinct and all(title[:1].isalpha() for title in titles):
            return list(titles)
    return ["position"] if count == 1 else list("xyz"[:count])


def coordinate_texts(result: Result) -> list[list[str]]:
    """A text for each source and axis, as in 10.42 ± 0.03."""
    positions = np.asarray(result.positions)
    errors = np.zeros_like(positions) if result.position_errors is None else result.position_errors
    return [
        [_with_error(value, error) for value, error in zip(point, point_errors, strict=True)]
        for point, point_errors in zip(positions, errors, strict=True)
    ]


def _with_error(value: float, error: float) -> str:
    """Both are rounded to the second significant digit of the error."""
    if not error:
        return f"{value:.7g}"
    # These are the powers of ten of the first and of the last digit that are shown.
    first_power = floor(log10(max(abs(value), error)))
    last_power = floor(log10(error)) - 1
    if first_power in _PLAIN_POWERS:
        return _plus_minus(value, error, decimals=max(-last_power, 0))
    scale = 10**first_power
    mantissas = _plus_minus(value / scale, error / scale, decimals=first_power - last_power)
    return f"({mantissas})e{first_power}"


def _plus_minus(value: float, error: float, decimals: int) -> str:
    return f"{value:z.{decimals}f} ± {error:.{decimals}f}"  # z writes -0.0 as 0.0


def describe_positions(result: Result, axes: Sequence[str]) -> Iterator[str]:
    """A line for each source, as in "x = 0.31 ± 0.02, y = 0.75 ± 0.01 (row 12)"."""
    noun, names = _source_names(result)
    for name, texts in zip(names, coordinate_texts(result), strict=True):
        if axes == ["position"]:
            (point,) = texts
        else:
            point = ", ".join(f"{axis} = {text}" for axis, text in zip(axes, texts, strict=True))
        yield f"{point} ({noun} {name})"


def write_positions(path: Path, result: Result, axes: Sequence[str]) -> None:
    """A CSV file with a line for each source: its name, its coordinates and any errors."""
    noun, names = _source_names(result)
    titles = [noun, *axes]
    numbers = np.asarray(result.positions)
    if result.position_errors is not None:
        titles += [f"{axis}_error" for axis in axes]
        numbers = np.hstack([numbers, result.position_errors])
    rows = ([name, *values] for name, values in zip(names, numbers.tolist(), strict=True))
    write_rows(path, titles, rows)


def _source_names(result: Result) -> tuple[str, list[object]]:
    """Whether a source is a "row" or a "group", and the index or the label of each."""
    if result.groups is None:
        return "row", result.support.tolist()
    return "group", result.groups.tolist()
