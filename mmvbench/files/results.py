"""The format of a result folder, which the runner writes and the report reads."""

import csv
import hashlib
import re
from collections.abc import Iterable, Mapping, Sequence
from enum import StrEnum
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from mmvbench.files.atomic import replacing
from mmvbench.files.metrics import metric_names

FORMAT = 4

SETTINGS = ("study", "solver", "m", "n", "L", "k", "noise", "batch_size")
"""With any other swept fields, these columns tell one cell of a study from another."""
OUTCOMES = ("trial", "rel_error", "residual", "iterations", "seconds", "status")
"""The columns of trials.csv between the settings and the other swept fields."""
_SETTLED_DETAILS = (
    "precision",
    "recall",
    "frame_error",
    "psnr",
    "method",
    "failure",
    "seconds_to_success",
    "exact_support",
    "count_error",
    "source_distance",
    "tuned_to",
)
DETAILS = (
    *_SETTLED_DETAILS,
    *metric_names(lambda m: m.is_per_trial and m.name not in (*OUTCOMES, *_SETTLED_DETAILS)),
)
"""The last columns of trials.csv. Released ones keep their places, and newer metrics follow."""
CURVE = ("iteration", "running", "mean_seconds", "median_seconds", "mean", "median", "q25", "q75")

READINGS = "readings"
"""The subfolder with the trials, the summary and the verdicts of the further readings."""
READING = "reading"
"""The column of those tables that names the reading."""
FIRST_READING = "first reading"
"""The name of a study as its spec has it."""

UNFINISHED = "unfinished.txt"
"""Present while the tables are older than the latest run into the folder."""

LOG = "solvers.log"
"""What the solvers printed."""

FAILED = "failed"
"""The status of a trial whose solver raised an error or died."""


class Role(StrEnum):
    """Of a solver that is neither built in nor a library's rival."""

    PLUGIN = "plugin"
    MATLAB = "MATLAB plugin"
    ORACLE = "oracle"


class ReadingRecord(NamedTuple):
    """How a further reading of a study was run, as the manifest has it."""

    study: str
    reading: str
    trials: int
    fixed: dict[str, str]
    """The swept fields that it sets to one value."""
    unaltered: list[str]
    """The solvers whose runs are those of the first reading. They have no rows of their own."""


def count_column(status: str) -> str:
    """The summary's column for a status. Format 1 let a swept option be called `timeout`."""
    return "timed_out" if status == "timeout" else status


_FORMULA = re.compile(r"'*\s*[-=+@]")
_NUMBER = re.compile(r"-?(\d+(\.\d*)?(e[-+]?\d+)?|inf)")


def setting_text(value: object) -> str:
    """One spelling for each value of a setting, so that 10, 10.0 and 1e1 name the same cell."""
    if value is None or isinstance(value, bool):
        return str(value).lower()
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def file_name(name: str) -> str:
    """A name that stays inside its folder on any system. Plain names are kept as they are."""
    safe = re.sub(r"[^\w.-]+", "-", name).strip(".-")[:60]
    if re.fullmatch(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", safe, re.IGNORECASE):
        safe = f"_{safe}"
    return safe or hashlib.sha256(name.encode()).hexdigest()[:8]


def file_digest(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


@lru_cache(maxsize=1024)  # a table repeats its few labels in every row
def defuse(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text


def restore(cell: str) -> str:
    """The inverse of `defuse`."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def write_csv(path: Path, columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> Path:
    """Missing values and NaNs are written as empty cells."""
    return write_rows(path, columns, (map(row.get, columns) for row in rows))


def write_rows(path: Path, titles: Sequence[str], rows: Iterable[Iterable[Any]]) -> Path:
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(titles)
        for cells in rows:
            writer.writerow(map(_as_written, cells))
    return path


def _as_written(cell: Any) -> Any:
    if isinstance(cell, str):
        return defuse(cell)
    is_nan = cell != cell
    return None if is_nan else cell
