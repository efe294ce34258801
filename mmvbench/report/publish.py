"""Writes all that derives from a folder's trials and curves."""

from pathlib import Path
from typing import NamedTuple

import pandas as pd

from mmvbench.files.atomic import write_text
from mmvbench.files.results import file_name, write_csv
from mmvbench.report.folder import ResultFolder
from mmvbench.report.pictures import save_figures
from mmvbench.report.summary import summarise
from mmvbench.report.tables import latex, markdown, study_table, verdict_table
from mmvbench.report.verdicts import Verdict, judge_claims


class Published(NamedTuple):
    summary: pd.DataFrame
    verdicts: list[Verdict]
    files: list[Path]


def publish(folder: ResultFolder) -> Published:
    root, summary, verdicts = folder.path, summarise(folder), judge_claims(folder)
    files = [write_csv(root / "summary.csv", list(summary), summary.to_dict("records"))]
    for study in folder.studies:
        name, table = file_name(study.name), study_table(study, summary)
        printed = study_table(study, summary, "paper")
        files.append(write_text(root / "tables" / f"{name}.md", markdown(table)))
        files.append(write_text(root / "tables" / f"{name}.tex", latex(printed)))
    if verdicts:
        rows = (verdict._asdict() for verdict in verdicts)
        files.append(write_csv(root / "verdicts.csv", Verdict._fields, rows))
        files.append(
            write_text(
                root / "verdicts.md",
                markdown(verdict_table(verdicts, "The claims, judged from the trials")),
            )
        )
    files += save_figures(folder, summary)
    return Published(summary, verdicts, files)
