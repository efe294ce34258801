"""Writes all that derives from a folder's trials and curves."""

from pathlib import Path
from typing import NamedTuple

import pandas as pd

from mmvbench.files.atomic import write_text
from mmvbench.files.results import file_name, write_csv
from mmvbench.report.folder import ResultFolder
from mmvbench.report.page import render_page
from mmvbench.report.pictures import save_figures
from mmvbench.report.standing import (
    Comparison,
    Contest,
    comparisons,
    contests,
    overview_table,
    sentence_table,
)
from mmvbench.report.summary import summarise
from mmvbench.report.tables import latex, markdown, study_table, verdict_table
from mmvbench.report.verdicts import Verdict, judge_claims


class Published(NamedTuple):
    summary: pd.DataFrame
    verdicts: list[Verdict]
    comparisons: list[Comparison]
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
    ranked = contests(folder)
    compared = comparisons(folder, ranked)
    if ranked:
        files += _write_standing(folder, ranked, compared)
    return Published(summary, verdicts, compared, files)


def _write_standing(
    folder: ResultFolder, ranked: list[Contest], compared: list[Comparison]
) -> list[Path]:
    root, overview, sentences = folder.path, overview_table(ranked), sentence_table(compared)
    files = [
        write_csv(root / "standing.csv", Comparison._fields, (c._asdict() for c in compared)),
        write_text(root / "standing.md", f"{markdown(sentences)}\n{markdown(overview)}"),
        write_text(root / "standing.tex", latex(sentences, r"p{0.25\linewidth}p{0.68\linewidth}")),
        write_text(root / "standing-overview.tex", latex(overview)),
    ]
    return [*files, write_text(root / "report.html", render_page([folder]))]
