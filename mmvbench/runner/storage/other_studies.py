"""With --only, what a folder holds of the other studies is carried over into its new files."""

import csv
import json
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

from mmvbench.errors import InputError
from mmvbench.files.results import FORMAT, READINGS, file_name, restore

FURTHER_TRIALS = f"{READINGS}/trials.csv"


class Kept(NamedTuple):
    studies: dict[str, Any]
    """By name, as the manifest has them."""
    manifest: dict[str, Any]
    tables: dict[str, list[dict[str, str]]]
    files: list[Path]

    def rows(self, table: str, study: str) -> list[dict[str, str]]:
        return [row for row in self.tables.get(table, []) if row["study"] == study]


def read_kept(folder: Path, spec: str, wanted: Collection[str]) -> Kept:
    """Those of the wanted studies that an earlier run of this spec left."""
    if not (wanted and (folder / "manifest.json").exists()):
        return Kept({}, {}, {}, [])
    try:
        manifest = json.loads((folder / "manifest.json").read_text(encoding="utf-8-sig"))
        if manifest["format"] > FORMAT:
            raise ValueError("a later release wrote it")
        if manifest["name"] != spec:
            raise ValueError(f"it holds a run of {manifest['name']}")
        studies = {s["name"]: s for s in manifest["spec"]["studies"] if s["name"] in wanted}
        tables = {name: _rows(folder / name, studies) for name in ("trials.csv", "curves.csv")}
        if any(study.get("readings") for study in studies.values()):
            tables[FURTHER_TRIALS] = _rows(folder / FURTHER_TRIALS, studies)
    except (OSError, ValueError, KeyError, TypeError, csv.Error) as error:
        raise InputError(
            f"the other studies in {folder} cannot be kept ({error}); "
            "give another --out, or run without --only"
        ) from None
    frames = (folder / "frames" / f"{file_name(name)}.npz" for name in studies)
    return Kept(studies, manifest, tables, list(filter(Path.exists, frames)))


def _rows(path: Path, studies: Collection[str]) -> list[dict[str, str]]:
    with path.open(encoding="utf-8-sig", newline="") as stream:
        rows = csv.DictReader(stream, restval="")
        kept = (row for row in rows if restore(row["study"]) in studies)
        return [{column: restore(cell) for column, cell in row.items()} for row in kept]
