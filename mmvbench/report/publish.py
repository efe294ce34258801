"""Writes all that derives from a folder's trials and curves."""

from pathlib import Path

from mmvbench.files.atomic import write_text
from mmvbench.files.results import READING, file_name, write_csv
from mmvbench.report.analysis import Analysis
from mmvbench.report.caveats import caveats
from mmvbench.report.claims.footnotes import verdicts_in_markdown
from mmvbench.report.claims.matrix import draw_matrix
from mmvbench.report.claims.readings import distinct_readings, on_hindsight
from mmvbench.report.claims.verdicts import COLUMNS
from mmvbench.report.figure_cache import save_figures
from mmvbench.report.page import render_page
from mmvbench.report.ranking.standing import Comparison, overview_table, sentence_table
from mmvbench.report.tables import latex, markdown, study_table


def publish(analysis: Analysis) -> list[Path]:
    """The paths written."""
    folder, summary, verdicts = analysis.folder, analysis.summary, analysis.verdicts
    root = folder.path
    files = [write_csv(root / "summary.csv", list(summary), summary.to_dict("records"))]
    for study in folder.studies:
        name = file_name(study.name)
        table = study_table(study, summary)
        printed = study_table(study, summary, "paper")
        files.append(write_text(root / "tables" / f"{name}.md", markdown(table)))
        files.append(write_text(root / "tables" / f"{name}.tex", latex(printed)))
    if verdicts:
        rows = (verdict._asdict() for verdict in verdicts)
        files.append(write_csv(root / "verdicts.csv", COLUMNS, rows))
        text = verdicts_in_markdown(verdicts, distinct_readings(folder.studies))
        files.append(write_text(root / "verdicts.md", text))
    files += _write_readings(analysis)
    files += save_figures(analysis)
    return files + _write_standing(analysis) if analysis.contests else files


def _write_readings(analysis: Analysis) -> list[Path]:
    folder, summary, verdicts = analysis.folder, analysis.further_summary, analysis.verdicts
    if summary is None:
        return []
    root = folder.further.path
    rows = [
        reading.verdict._asdict() | {READING: reading.name, "trials": reading.trials}
        for verdict in verdicts
        for reading in verdict.by_reading
    ]
    of_one_reading = [column for column in COLUMNS if column not in ("holds_under", "fails_under")]
    files = [
        write_csv(root / "summary.csv", list(summary), summary.to_dict("records")),
        write_csv(root / "verdicts.csv", [READING, "trials", *of_one_reading], rows),
    ]
    if picture := draw_matrix(verdicts, on_hindsight(distinct_readings(folder.studies))):
        files.append(write_text(folder.path / "figures" / "readings.svg", picture + "\n"))
    return files


def _write_standing(analysis: Analysis) -> list[Path]:
    root, compared = analysis.folder.path, analysis.comparisons
    overview = overview_table(analysis.contests)
    sentences = sentence_table(compared, caveats(analysis.folder))
    files = [
        write_csv(root / "standing.csv", Comparison._fields, (c._asdict() for c in compared)),
        write_text(root / "standing.md", f"{markdown(sentences)}\n{markdown(overview)}"),
        write_text(root / "standing.tex", latex(sentences, r"p{0.25\linewidth}p{0.68\linewidth}")),
        write_text(root / "standing-overview.tex", latex(overview)),
    ]
    return [*files, write_text(root / "report.html", render_page([analysis]))]
