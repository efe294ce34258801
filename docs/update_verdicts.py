"""Writes the findings of results/reference into reproduction.md, and draws readings.svg."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from mmvbench.cli.collection import COLLECTIONS
from mmvbench.files.atomic import write_text
from mmvbench.files.results import READING
from mmvbench.report.claims.matrix import draw_matrix
from mmvbench.report.claims.readings import distinct_readings, on_hindsight
from mmvbench.report.claims.topics import findings
from mmvbench.report.claims.verdicts import ClaimVerdict, ReadingVerdict
from mmvbench.report.folder import ResultFolder
from mmvbench.report.page import in_papers_order
from mmvbench.report.tables import TextTable, markdown

ROOT = Path(__file__).resolve().parents[1]
PAGE = ROOT / "docs" / "reproduction.md"
PICTURE = ROOT / "docs" / "readings.svg"
FOLDERS = [ResultFolder(ROOT / "results" / "reference" / s) for s in COLLECTIONS["paper"].specs]


def rows_of(folder: ResultFolder) -> list[dict[str, Any]]:
    if not folder.has("verdicts.csv"):
        return []
    return pd.read_csv(folder.path / "verdicts.csv", keep_default_na=False).to_dict("records")


def reference_verdicts() -> list[ClaimVerdict]:
    by_claim: dict[tuple[str, str], list[ReadingVerdict]] = {}
    for row in (row for folder in FOLDERS for row in rows_of(folder.further)):
        name, trials = row.pop(READING), row.pop("trials")
        reading = ReadingVerdict(name, trials, ClaimVerdict(**row))
        by_claim.setdefault((row["study"], row["claim"]), []).append(reading)

    rows = [row for folder in FOLDERS for row in rows_of(folder)]
    studies = [study for folder in FOLDERS for study in folder.studies]
    return [
        ClaimVerdict(**row, by_reading=tuple(by_claim.get((study.name, row["claim"]), [])))
        for study in in_papers_order(studies)
        for row in rows
        if row["study"] == study.name
    ]


def updated(page: str) -> str:
    verdicts = reference_verdicts()
    rows = [[f.topic, f.outcome, f.tally] for f in findings(verdicts)]
    header = ["statement", "finding", "its claims"]
    generated = markdown(
        TextTable(f"The findings on {len(verdicts)} claims", header, rows, [False] * 3)
    )
    return re.sub(
        r"(?s)(<!-- generated.*?-->\n).*(?=<!-- end)", lambda m: f"{m[1]}\n{generated}\n", page
    )


def picture() -> str:
    readings = distinct_readings(study for folder in FOLDERS for study in folder.studies)
    return draw_matrix(reference_verdicts(), on_hindsight(readings)) + "\n"


if __name__ == "__main__":
    write_text(PAGE, updated(PAGE.read_text(encoding="utf-8")))
    write_text(PICTURE, picture())
