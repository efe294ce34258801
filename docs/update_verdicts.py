"""Writes the findings of results/reference into reproduction.md, between its two markers."""

import re
from pathlib import Path

import pandas as pd

from mmvbench.cli.collection import COLLECTIONS
from mmvbench.files.atomic import write_text
from mmvbench.report.claims.topics import findings
from mmvbench.report.claims.verdicts import ClaimVerdict
from mmvbench.report.tables import TextTable, markdown

ROOT = Path(__file__).resolve().parents[1]
PAGE = ROOT / "docs" / "reproduction.md"


def updated(page: str) -> str:
    verdicts = [
        ClaimVerdict(**row)
        for name in COLLECTIONS["paper"].specs
        for row in pd.read_csv(
            ROOT / "results" / "reference" / name / "verdicts.csv", keep_default_na=False
        ).to_dict("records")
    ]
    rows = [[f.topic, f.outcome, f.tally] for f in findings(verdicts)]
    header = ["the paper says", "finding", "its claims"]
    generated = markdown(
        TextTable(f"The findings on {len(verdicts)} claims", header, rows, [False] * 3)
    )
    return re.sub(
        r"(?s)(<!-- generated.*?-->\n).*(?=<!-- end)", lambda m: f"{m[1]}\n{generated}\n", page
    )


if __name__ == "__main__":
    write_text(PAGE, updated(PAGE.read_text(encoding="utf-8")))
