"""One self-contained HTML page for several result folders."""

import base64
import io
from collections import Counter
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from mmvbench import __version__
from mmvbench.report.figures import draw_figures
from mmvbench.report.figures.layout import write_figure
from mmvbench.report.folder import ResultFolder
from mmvbench.report.summary import summarise
from mmvbench.report.tables import study_table
from mmvbench.report.verdicts import INCONCLUSIVE, NOT_REPRODUCED, REPRODUCED, judge_claims


def render_page(folders: list[ResultFolder]) -> str:
    runs = [_run(folder) for folder in folders]
    counts = Counter(verdict.verdict for run in runs for verdict in run["verdicts"])
    machines = []
    for folder in folders:
        machines += [m for m in folder.manifest.get("machines", []) if m not in machines]
    templates = Environment(
        loader=PackageLoader("mmvbench.report", ""), autoescape=True, undefined=StrictUndefined
    )
    return templates.get_template("page.html").render(
        runs=runs,
        counts={v: counts[v] for v in (REPRODUCED, NOT_REPRODUCED, INCONCLUSIVE) if counts},
        machines=machines,
        version=__version__,
    )


def _run(folder: ResultFolder) -> dict[str, Any]:
    spec, summary = folder.manifest["spec"], summarise(folder)
    figures = []
    for drawing in draw_figures(folder, summary):
        png = io.BytesIO()
        write_figure(drawing.figure, png, "png")
        figures.append({"alt": drawing.title, "png": base64.b64encode(png.getvalue()).decode()})
    return {
        "title": spec.get("title") or spec.get("name", folder.path.name),
        "source": folder.manifest.get("source", ""),
        "verdicts": judge_claims(folder),
        "figures": figures,
        "tables": [study_table(study, summary) for study in folder.studies],
    }
