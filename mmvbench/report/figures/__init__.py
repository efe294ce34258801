"""Draws the figures that a study asks for, or sensible ones where it asks for none."""

from collections import Counter
from collections.abc import Callable, Container, Iterator, Sequence

import pandas as pd
from matplotlib import rc_context

from mmvbench.files.results import file_name
from mmvbench.report.figures.best_other import draw_beside_best_other
from mmvbench.report.figures.curves import draw_curves
from mmvbench.report.figures.layout import SCREEN, Medium
from mmvbench.report.figures.looks import solver_styles
from mmvbench.report.figures.phase import draw_phase
from mmvbench.report.figures.request import Drawing, Request, one_for_each_panel
from mmvbench.report.figures.standing import draw_standing
from mmvbench.report.figures.sweeps import draw_comparison, draw_sweep
from mmvbench.report.figures.video import draw_video
from mmvbench.report.folder import ResultFolder, select
from mmvbench.report.ranking.standing import Contest, solvers_in, subjects
from mmvbench.schema import lookup
from mmvbench.spec.model import Figure, Study

_KINDS: dict[str, Callable[[Request], Iterator[Drawing]]] = {
    "curves": draw_curves,
    "sweep": draw_sweep,
    "comparison": draw_comparison,
    "phase": draw_phase,
    "video": draw_video,
}


def draw_figures(
    folder: ResultFolder,
    summary: pd.DataFrame,
    contests: Sequence[Contest] = (),
    medium: Medium = SCREEN,
    only: Container[str] | None = None,
) -> Iterator[tuple[str, Drawing]]:
    """Each with the name of its study, or with none if it spans them.

    With `only`, the other studies are not drawn, but their figures keep their claim to a name.
    """
    with rc_context(medium.rc):
        drawings = list(_standing(folder, list(contests), medium)) if contests else []
    yield from (("", drawing) for drawing in drawings)
    uses = Counter(drawing.name for drawing in drawings)
    for study in folder.studies:
        cells = summary[summary["study"] == study.name]
        styles = solver_styles(folder, study, list(cells["solver"].unique()), medium.is_print)
        for figure in default_figures(study) if study.figures is None else study.figures:
            name = file_name(figure.name or f"{study.name}-{figure.kind}")
            uses[name.casefold()] += 1
            if uses[name.casefold()] > 1:
                name += f"-{uses[name.casefold()]}"
            if only is not None and study.name not in only:
                continue
            chosen = select(cells, figure.where)
            chosen = chosen[chosen["residual_median"].notna()]
            if chosen.empty:
                continue
            whole = Request(name, figure, study, folder, chosen, styles, medium)
            for request in one_for_each_panel(whole) if medium.is_print else [whole]:
                with rc_context(medium.rc):
                    drawings = list(_KINDS[figure.kind](request))
                yield from ((study.name, drawing) for drawing in drawings)


def _standing(folder: ResultFolder, contests: list[Contest], medium: Medium) -> Iterator[Drawing]:
    own = subjects(folder, contests)
    styles = solver_styles(folder, contests[0].study, solvers_in(contests), medium.is_print)
    if medium.is_print:
        return draw_beside_best_other(contests, {s: styles[s] for s in own if s in styles})
    return draw_standing(contests, own, styles)


def default_figures(study: Study) -> list[Figure]:
    swept = [field for field, values in study.sweep.items() if len(values) > 1]
    figures = [Figure(kind="curves")]
    if swept:
        longest = max(swept, key=lambda field: len(study.sweep[field]))
        figures.append(Figure(kind="sweep", x=longest))
        if len(study.sweep[longest]) > 3:
            figures.append(Figure(kind="sweep", x=longest, y="seconds", name=f"{study.name}-time"))
    else:
        figures.append(Figure(kind="comparison"))
    if str(lookup(study.problem, "kind", "")).casefold() == "video":
        figures.append(Figure(kind="video"))
    return figures
