"""Writes the verdicts of results/reference into reproduction.md, between its two markers."""

import re
from pathlib import Path

import pandas as pd

from mmvbench.files.atomic import write_text
from mmvbench.report.findings import findings
from mmvbench.report.tables import markdown, verdict_table
from mmvbench.report.verdicts import Verdict

ROOT = Path(__file__).resolve().parents[1]
PAGE = ROOT / "docs" / "reproduction.md"
SPECS = ("sparsity", "signals", "noise", "engines", "baselines", "step_size", "video")


def updated(page: str) -> str:
    verdicts = [
        Verdict(**row)
        for name in SPECS
        for row in pd.read_csv(
            ROOT / "results" / "reference" / name / "verdicts.csv", keep_default_na=False
        ).to_dict("records")
    ]
    sections = []
    for finding in findings(verdicts):
        own = [verdict for verdict in verdicts if verdict.topic == finding.topic]
        table = verdict_table(own, f"This {finding.outcome}: {finding.tally}.")
        sections.append(f"## {finding.topic}\n\n{markdown(table)}")
    generated = "\n".join(sections)
    return re.sub(
        r"(?s)(<!-- generated.*?-->\n).*(?=<!-- end)", lambda m: f"{m[1]}\n{generated}\n", page
    )


if __name__ == "__main__":
    write_text(PAGE, updated(PAGE.read_text(encoding="utf-8")))
