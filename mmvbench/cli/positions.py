"""The sources' positions in `mmvbench solve`: as text, and as a table beside X."""

from collections.abc import Iterator, Sequence
from math import floor, log10
from pathlib import Path

import numpy as np

from mmvbench.files.results import write_rows
from mmvbench.solvers.result import Result


def positions_path(out: Path) -> Path:
    return out.with_name(f"{out.stem}_positions.csv")


def axis_names(titles: Sequence[str] | None, count: int) -> list[str]:
    """The titles in the user's file if they name each axis, or else defaults."""
    if titles and len(titles) == count == len({title for title in titles if title[:1].isalpha()}):
        return list(titles)
    return ["position"] if count == 1 else list("xyz"[:count])


def coordinates(result: Result) -> list[list[str]]:
    """For each source and axis, as in 10.42 ± 0.03."""
    positions = np.asarray(result.positions)
    errors = 0 * positions if result.position_errors is None else result.position_errors
    return [list(map(_with_error, *source)) for source in zip(positions, errors, strict=True)]


def _with_error(value: float, error: float) -> str:
    """Both are rounded to the second significant digit of the error."""
    if not error:
        return f"{value:.7g}"
    last = floor(log10(error)) - 1
    power = floor(log10(max(abs(value), error)))
    if -4 <= power < 6:
        return f"{value:z.{max(-last, 0)}f} ± {error:.{max(-last, 0)}f}"
    value, error, digits = value / 10**power, error / 10**power, power - last
    return f"({value:z.{digits}f} ± {error:.{digits}f})e{power}"


def describe_positions(result: Result, axes: Sequence[str]) -> Iterator[str]:
    for (noun, name), texts in zip(_source_names(result), coordinates(result), strict=True):
        named = [f"{axis} = {text}" for axis, text in zip(axes, texts, strict=True)]
        yield f"{', '.join(texts if axes == ['position'] else named)} ({noun} {name})"


def write_positions(path: Path, result: Result, axes: Sequence[str]) -> None:
    noun = "row" if result.groups is None else "group"
    tables = [result.positions, *[result.position_errors] * (result.position_errors is not None)]
    titles = [noun, *axes, *[f"{axis}_error" for axis in axes] * (len(tables) > 1)]
    numbers = np.hstack([np.asarray(table) for table in tables]).tolist()
    rows = ([name, *own] for (_, name), own in zip(_source_names(result), numbers, strict=True))
    write_rows(path, titles, rows)


def _source_names(result: Result) -> list[tuple[str, object]]:
    if result.groups is None:
        return [("row", row) for row in result.support.tolist()]
    return [("group", label) for label in result.groups.tolist()]
