"""One self-contained HTML page for several result folders."""

import base64
import re
from collections.abc import Iterator
from typing import NamedTuple, TypeVar

from mmvbench import __version__
from mmvbench.report.analysis import Analysis
from mmvbench.report.caveats import caveats
from mmvbench.report.claims.footnotes import MAY_REVERSE, hindsight_marks
from mmvbench.report.claims.matrix import draw_matrix
from mmvbench.report.claims.readings import (
    distinct_readings,
    in_plain_words,
    on_hindsight,
    reading_name,
    under_which,
)
from mmvbench.report.claims.topics import by_cause, findings, tally
from mmvbench.report.claims.verdicts import ClaimVerdict
from mmvbench.report.figure_cache import Picture, pictures
from mmvbench.report.folder import ResultFolder
from mmvbench.report.ranking.standing import Comparison
from mmvbench.report.tables import TextTable, reading_tables, study_table
from mmvbench.report.templates import render
from mmvbench.spec.model import Study


class Section(NamedTuple):
    """A study: its figures, then its claims, then its tables."""

    title: str
    study: str
    figures: list[tuple[str, str]]
    verdicts: list[ClaimVerdict]
    tables: list[TextTable]
    """Of the first reading, and then of each further one."""
    tuned: list[str]


Titled = TypeVar("Titled", Section, Study)


class Standing(NamedTuple):
    title: str
    comparisons: list[Comparison]
    figures: list[tuple[str, str]]
    missing: list[str]


def render_page(analyses: list[Analysis]) -> str:
    folders = [analysis.folder for analysis in analyses]
    sections: list[Section] = []
    standings = []
    for analysis in analyses:
        folder = analysis.folder
        drawn = pictures(analysis)
        sections += _sections(analysis, drawn)
        if analysis.contests:
            missing = {n["reason"] for n in folder.note("left_out") if "pip install" in n["reason"]}
            images = _images(drawn, "")
            standings.append(Standing(folder.title, analysis.comparisons, images, sorted(missing)))
    sections = in_papers_order(sections)
    verdicts = [verdict for section in sections for verdict in section.verdicts]
    machines = []
    for folder in folders:
        machines += [m for m in folder.manifest.get("machines", []) if m not in machines]
    readings = distinct_readings(study for folder in folders for study in folder.studies)
    return render(
        "page.html",
        findings=findings(verdicts),
        abouts=dict.fromkeys(s.about for folder in folders for s in folder.studies if s.about),
        stale=[folder.title for folder in folders if folder.is_stale],
        caveats=dict.fromkeys(caveat for folder in folders for caveat in caveats(folder)),
        tally=tally(verdicts),
        sections=sections,
        standings=standings,
        by_cause=by_cause,
        readings=readings,
        on_hindsight=on_hindsight(readings),
        matrix=draw_matrix(verdicts, note=""),
        in_plain_words=in_plain_words,
        under_which=under_which,
        reading_name=reading_name,
        hindsight=hindsight_marks(verdicts),
        may_reverse=MAY_REVERSE if any(verdict.may_reverse for verdict in verdicts) else "",
        places={verdict: i for i, s in enumerate(sections, 1) for verdict in s.verdicts},
        specs=[(folder.title, folder.manifest.get("source", "")) for folder in folders],
        machines=machines,
        version=__version__,
    )


def _images(drawn: list[Picture], study: str) -> list[tuple[str, str]]:
    return [(p.title, base64.b64encode(p.png).decode()) for p in drawn if p.study == study]


def _sections(analysis: Analysis, drawn: list[Picture]) -> Iterator[Section]:
    folder, summary, verdicts = analysis.folder, analysis.summary, analysis.verdicts
    for study in folder.studies:
        tables = [study_table(study, summary)]
        if analysis.further_summary is not None:
            tables += reading_tables(study, analysis.further_summary)
        yield Section(
            study.title or study.name,
            study.name,
            _images(drawn, study.name),
            [verdict for verdict in verdicts if verdict.study == study.name],
            tables,
            _choices(folder, study.name),
        )


def _choices(folder: ResultFolder, study: str) -> list[str]:
    runs = folder.trials[(folder.trials["study"] == study) & (folder.trials["tuned_to"] != "")]
    return list(dict.fromkeys(runs["solver"] + ": " + runs["tuned_to"]))


def in_papers_order(sections: list[Titled]) -> list[Titled]:
    """Figure 1, Figure 2, ..., then the tables. A section with no number follows its forerunner."""
    keys = []
    key = ("", 0)
    for section in sections:
        if numbered := re.match(r"(Figure|Table) (\d+)", section.title):
            key = (numbered[1], int(numbered[2]))
        keys.append(key)
    return [sections[i] for i in sorted(range(len(sections)), key=keys.__getitem__)]
