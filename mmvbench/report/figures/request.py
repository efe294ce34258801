"""What a figure is drawn from, and how its data divide into panels and lines."""

from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from mmvbench.report.figures.looks import DASHES, Style
from mmvbench.report.folder import ResultFolder, combinations, describe, engines, values
from mmvbench.spec import model

MOST_PANELS = 12


class Drawing(NamedTuple):
    name: str
    title: str
    figure: Figure


class Request(NamedTuple):
    """A figure of the spec, and the data to draw it from."""

    name: str
    options: model.Figure
    study: model.Study
    folder: ResultFolder
    cells: pd.DataFrame
    styles: dict[str, Style]

    @property
    def title(self) -> str:
        return self.options.title or self.study.title or self.study.name

    @property
    def error(self) -> str:
        """The residual stands in where the true X is not known."""
        return "rel_error" if self.cells["rel_error_median"].notna().all() else "residual"

    @property
    def trials(self) -> str:
        count = int(self.cells["trials"].max())
        engine = engines(self.study)
        return f"{count} trial{'s' * (count != 1)}" + f" ({engine})" * bool(engine)

    def open_fields(self, *used: str | None) -> list[str]:
        closed = (*used, *self.options.where)
        return [f for f, swept in self.study.sweep.items() if len(swept) > 1 and f not in closed]

    def panels(self, *used: str | None) -> tuple[list[dict[str, str]], str]:
        """The settings of each panel, and the title, which says if some were left out."""
        settings = combinations(self.cells, self.open_fields(*used))
        if len(settings) <= MOST_PANELS:
            return settings, self.title
        note = f"the first {MOST_PANELS} of {len(settings)} settings; pick others with `where`"
        return settings[:MOST_PANELS], f"{self.title} ({note})"


def series(request: Request, rows: pd.DataFrame) -> Iterator[tuple[str, Style, pd.DataFrame]]:
    """The label, look and rows of each line: one for each solver and each value of `lines`."""
    field = request.options.lines
    variants = values(request.cells, field) if field else []
    for solver, own in rows.groupby("solver", sort=False):
        if not field or not values(own, field):
            yield solver, request.styles[solver], own
            continue
        for i, value in enumerate(variants):
            dashes = {
                "linestyle": DASHES[i % len(DASHES)],
                "fillstyle": "none" if i % 2 else "full",
            }
            if len(line := own[own[field] == value]):
                yield f"{solver}, {describe({field: value})}", request.styles[solver] | dashes, line
