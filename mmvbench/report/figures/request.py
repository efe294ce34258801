"""What a figure is drawn from, and how its data divide into panels and lines."""

from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from mmvbench.files.metrics import METRICS
from mmvbench.report.caveats import on_octave
from mmvbench.report.figures.layout import Medium
from mmvbench.report.figures.looks import DASHES, Style
from mmvbench.report.folder import ResultFolder, combinations, describe, engines, select, values
from mmvbench.report.measures import counted, how_taken, incomplete, label_of
from mmvbench.spec import model

MOST_PANELS = 12


class Drawing(NamedTuple):
    name: str
    title: str
    figure: Figure
    note: str = ""
    """How it was measured."""


class Request(NamedTuple):
    """A figure of the spec, and the data to draw it from."""

    name: str
    options: model.Figure
    study: model.Study
    folder: ResultFolder
    cells: pd.DataFrame
    styles: dict[str, Style]
    medium: Medium

    @property
    def title(self) -> str:
        return self.options.title or self.study.title or self.study.name

    def labels(self, x: str, y: str) -> tuple[str, str]:
        """For axes that show these, unless the spec has its own."""
        xlabel, ylabel = self.options.xlabel, self.options.ylabel
        return label_of(x) if xlabel is None else xlabel, label_of(y) if ylabel is None else ylabel

    def note(self, metric: str, marks: str) -> str:
        note = how_taken(self.study, metric, self.options.average, self.trials, marks)
        if flattered := incomplete(self.cells, metric, self.options.average):
            note += f"; without the runs of {', '.join(flattered)} that gave no answer"
        caveat = on_octave(self.folder, self.styles) if METRICS[metric].is_time else ""
        return f"{note}. {caveat}" if caveat else note

    @property
    def trials(self) -> str:
        trials = counted(int(self.cells["trials"].max()), "trial")
        engine = engines(self.study)
        return f"{trials} ({engine})" if engine else trials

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


def numbered(name: str, number: int, count: int) -> str:
    """The name for one of `count` figures. A single one needs no number."""
    return f"{name}-{number}" if count > 1 else name


def one_for_each_panel(request: Request) -> Iterator[Request]:
    """A column of print has room for one panel. Its setting goes into the title."""
    options = request.options
    fields = request.open_fields(options.x, options.y, options.lines)
    settings = combinations(
        request.cells, [] if options.kind in ("comparison", "video") else fields
    )
    for i, setting in enumerate(settings, 1):
        where = options.where | dict.fromkeys(fields, "") | setting if setting else options.where
        title = ", ".join([request.title, *(f"{label_of(f)} = {v}" for f, v in where.items() if v)])
        yield request._replace(
            name=numbered(request.name, i, len(settings)),
            options=options.model_copy(update={"where": where, "title": title}),
            cells=select(request.cells, setting),
        )


def series(request: Request, rows: pd.DataFrame) -> Iterator[tuple[str, Style, pd.DataFrame]]:
    """The label, look and rows of each line: one for each solver and each value of `lines`."""
    field = request.options.lines
    variants = values(request.cells, field) if field else []
    for solver, own in rows.groupby("solver", sort=False):
        if not field or not values(own, field):
            yield solver, request.styles[solver], own
            continue
        for i, value in enumerate(variants):
            fill = "none" if i % 2 else request.styles[solver]["color"]
            dashes = {"linestyle": DASHES[i % len(DASHES)], "markerfacecolor": fill}
            line = own[own[field] == value]
            if len(line):
                yield f"{solver}, {describe({field: value})}", request.styles[solver] | dashes, line
