"""Reads a result folder."""

import csv
import json
import re
import warnings
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from itertools import product
from math import nan
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mmvbench.errors import InputError
from mmvbench.files.metrics import metric_names
from mmvbench.files.results import (
    CURVE,
    DETAILS,
    FORMAT,
    OUTCOMES,
    READING,
    READINGS,
    SETTINGS,
    UNFINISHED,
    ReadingRecord,
    Role,
    file_name,
    restore,
)
from mmvbench.numerics.linalg import Array
from mmvbench.schema import lookup
from mmvbench.spec.model import Study

_FORMATS = range(1, FORMAT + 1)
_WORDS = ("status", "method", "failure", "tuned_to")


class ResultFolder:
    names: tuple[str, ...] = ("study", "solver")
    """The columns that hold names, and not the values of settings."""

    def __init__(self, path: Path, just_written: bool = False) -> None:
        if not path.is_dir():
            raise InputError(f"{path} is not a folder; give the folder that `mmvbench run` wrote")
        self.path = path
        self.is_stale = not just_written and (path / UNFINISHED).exists()

    @cached_property
    def manifest(self) -> dict[str, Any]:
        path = self._file("manifest.json")
        try:
            manifest = json.loads(path.read_text(encoding="utf-8-sig"))
            version = manifest["format"]
            if version in _FORMATS:
                manifest["studies"] = [Study.parse(s) for s in manifest["spec"]["studies"]]
                records = manifest.get("readings", [])
                manifest["readings"] = [ReadingRecord(**record)._asdict() for record in records]
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(f"{path} is damaged ({error}); run the spec again") from None
        if version not in _FORMATS:
            raise InputError(f"{path} has format {version}, not {FORMAT}; upgrade mmvbench")
        return manifest

    def has(self, name: str) -> bool:
        return (self.path / name).exists()

    def frames_of(self, study: Study) -> Path:
        """Where a video study keeps the arrays behind its figures."""
        return self.path / "frames" / f"{file_name(study.name)}.npz"

    def note(self, key: str) -> Any:
        """A list or a mapping in the manifest, which earlier releases and bare tables lack."""
        return self.manifest.get(key, []) if self.has("manifest.json") else []

    def labels(self, *roles: Role) -> list[str]:
        """Of the solvers that have one of these roles."""
        known = dict(self.note("roles"))
        entries = (entry for study in self.studies for entry in study.solvers)
        return list(dict.fromkeys(e["label"] for e in entries if known.get(e["name"]) in roles))

    @property
    def added(self) -> list[str]:
        """The solvers that the command line set against the others."""
        return [label for label in self.note("added") if label not in self.labels(Role.ORACLE)]

    @property
    def readings(self) -> list[ReadingRecord]:
        """The further readings of all its studies."""
        return [ReadingRecord(**record) for record in self.note("readings")]

    @cached_property
    def further(self) -> "FurtherReadings":
        """Their tables, which exist only if it has `readings`."""
        return FurtherReadings(self)

    @property
    def failures(self) -> pd.DataFrame:
        """The trials that failed in the latest run, under any reading."""
        trials = pd.concat([self.trials, self.further.trials]) if self.readings else self.trials
        return trials[(trials["failure"] != "") & ~trials["study"].isin(self.note("kept"))]

    @property
    def title(self) -> str:
        spec = self.manifest["spec"]
        return spec.get("title") or spec.get("name", self.path.name)

    @cached_property
    def studies(self) -> list[Study]:
        """From the manifest or, without one, as far as the trials tell."""
        if self.has("manifest.json"):
            return self.manifest["studies"]
        fields = [field for field in self.settings if field not in self.names]
        return [
            Study(name=name, sweep={f: values(rows, f) for f in fields if len(values(rows, f)) > 1})
            for name, rows in self.trials.groupby("study", sort=False)
        ]

    @cached_property
    def trials(self) -> pd.DataFrame:
        numbers = [column for column in (*OUTCOMES, *DETAILS) if column not in _WORDS]
        later = dict.fromkeys(metric_names(lambda m: m.is_per_trial and m.is_optional), nan)
        return self.table("trials.csv", numbers, later=later | {"tuned_to": ""})

    @cached_property
    def curves(self) -> pd.DataFrame:
        return self.table("curves.csv", CURVE)

    @cached_property
    def settings(self) -> list[str]:
        """The columns that identify a cell."""
        return [column for column in self.trials if column not in (*OUTCOMES, *DETAILS)]

    def table(
        self,
        name: str,
        numbers: Sequence[str],
        required: Sequence[str] = SETTINGS,
        later: Mapping[str, Any] = {},
    ) -> pd.DataFrame:
        """All columns but `numbers` stay text, so that a solver may be labelled NA or 007.

        `later` holds the columns that earlier releases did not write, with their values there.
        """
        path = self._file(name)
        try:
            with path.open(encoding="utf-8-sig", newline="") as stream:
                header = next(filter(None, csv.reader(stream)), [])
            missing = [c for c in (*required, *numbers) if c not in (*header, *later)]
            if missing:
                raise ValueError(f"it has no column {missing[0]!r}")
            table = pd.read_csv(
                path,
                dtype=defaultdict[str, type](lambda: str, dict.fromkeys(numbers, float)),
                keep_default_na=False,
                na_values={column: [""] for column in numbers},
            )
        except (ValueError, csv.Error) as error:
            raise InputError(f"{path} is damaged ({error}); run the spec again") from None
        for column in set(table) - set(numbers):
            cells = {cell: restore(cell) for cell in table[column].unique()}
            if column not in self.names:  # a table saved again by pandas has 10.0 for 10
                cells = {cell: re.sub(r"^(\d+)\.0$", r"\1", text) for cell, text in cells.items()}
            if any(cell != text for cell, text in cells.items()):
                table[column] = table[column].map(cells)
        return table.assign(**{name: value for name, value in later.items() if name not in header})

    def _file(self, name: str) -> Path:
        if self.is_stale and not (self.path / name).is_file():
            raise InputError(f"the latest run into {self.path} did not end; run it again first")
        if not (self.path / name).is_file():
            raise InputError(f"{self.path} has no {name}; give a folder that `mmvbench run` wrote")
        return self.path / name


class FurtherReadings(ResultFolder):
    """The subfolder with the runs that the further readings alter. It shares the manifest."""

    names = (READING, *ResultFolder.names)

    def __init__(self, parent: ResultFolder) -> None:
        self.path = parent.path / READINGS
        self.is_stale = parent.is_stale
        self.manifest = parent.manifest
        self.studies = parent.studies


def open_folders(paths: Iterable[Path]) -> list[ResultFolder]:
    """A folder that is no run itself stands for the runs in it."""
    folders = []
    for path in paths:
        marks = ("trials.csv", UNFINISHED)
        inside = [] if any((path / mark).exists() for mark in marks) else path.glob("*/trials.csv")
        folders += [ResultFolder(file.parent) for file in sorted(inside)] or [ResultFolder(path)]
        for stale in path.glob(f"*/{UNFINISHED}"):
            if not stale.with_name("trials.csv").exists():
                warnings.warn(
                    f"the run into {stale.parent} did not end, and is left out", stacklevel=1
                )
    return folders


def values(rows: pd.DataFrame, field: str) -> list[str]:
    """The values of a setting, in the order of the spec."""
    return [value for value in rows[field].unique() if value]


def select(rows: pd.DataFrame, where: Mapping[str, str]) -> pd.DataFrame:
    return rows[matches(rows, where)] if where else rows


def matches(columns: Any, where: Mapping[str, str]) -> Array:
    """A solver that lacks a swept option has a blank there, and belongs to every value of it."""
    settings = ((np.asarray(columns[field]), value) for field, value in where.items())
    return np.all([(column == value) | (column == "") for column, value in settings], axis=0)


def combinations(rows: pd.DataFrame, fields: Iterable[str]) -> list[dict[str, str]]:
    """The combinations of these settings that occur."""
    found: list[dict[str, str]] = [{}]
    for field in fields:
        found = [
            partial | ({field: value} if value else {})
            for partial in found
            for value in values(select(rows, partial), field) or [""]
        ]
    return found


def describe(settings: Mapping[str, str]) -> str:
    short = {"batch_size": "b", "k_over_m": "k/m"}
    return ", ".join(f"{short.get(key, key)} = {value}" for key, value in settings.items() if value)


def cell_name(cell: Mapping[str, str]) -> str:
    rest = {key: value for key, value in cell.items() if key not in ("study", "solver")}
    return f"{cell['study']}, {cell['solver']}, {describe(rest)}"


def engines(study: Study) -> str:
    """What the paper's solvers ran on, or nothing for a study without them."""
    papers = [e for e in study.solvers if re.fullmatch(r"(B?[CM])?Sto(IHT|GradMP)", e["name"])]
    if not papers:
        return ""
    compiled: list[str] = []
    plain: list[str] = []
    for entry in study.solvers:
        options = {key: study.sweep[key] for key in ("engine", "parallel") if key in study.sweep}
        options |= {key: [entry[key]] for key in ("engine", "parallel") if key in entry}
        for engine, parallel in product(
            options.get("engine", [""]), options.get("parallel", [False])
        ):
            is_compiled = entry in papers and (parallel or str(engine).casefold() == "compiled")
            if is_compiled:
                compiled.append(entry["label"])
            else:
                plain.append(entry["label"])
    if not compiled:
        return "NumPy engine"
    if not plain:
        return "compiled engine"
    if set(compiled) & set(plain):
        return "both engines"
    return f"compiled engine for {', '.join(dict.fromkeys(compiled))}, and NumPy for the rest"


def is_noisy(study: Study, noises: Iterable[str]) -> bool:
    """Whether all the trials or cells with these values of `noise` have noise added to Y."""
    has_snr = "snr_db" in study.sweep or lookup(study.problem, "snr_db", None) is not None
    return has_snr or not {"", "0"}.intersection(noises)
