"""Tables for readers: chosen columns as text, in Markdown and in LaTeX."""

import re
import unicodedata
from collections.abc import Iterator
from math import nan
from typing import Any, Literal, NamedTuple

import pandas as pd

from mmvbench.files.metrics import METRICS, Metric, in_order, metric_names
from mmvbench.files.results import READING, count_column
from mmvbench.report.folder import engines, is_noisy
from mmvbench.report.measures import counted
from mmvbench.report.summary import STATUSES
from mmvbench.spec.load import with_problem_of
from mmvbench.spec.model import Study


class TextTable(NamedTuple):
    caption: str
    header: list[str]
    rows: list[list[str]]
    numeric: list[bool]


TableMedium = Literal["screen", "terminal", "paper"]

_SETTLED_ORDER = (
    "rel_error",
    "residual",
    "frame_error",
    "psnr",
    "source_rmse",
    "source_bound",
    "success_rate",
    "exact_support",
    "wrongly_converged",
    "precision",
    "recall",
    "iterations",
    "seconds",
)


def study_table(study: Study, summary: pd.DataFrame, medium: TableMedium = "screen") -> TextTable:
    """A terminal of 80 columns and a page of print each get fewer columns."""
    rows_of_study = summary[summary["study"] == study.name]
    cells = [dict(zip(summary, row, strict=True)) for row in rows_of_study.to_numpy(object)]
    _hide_impossible_success(study, cells)
    shown = _shown_metrics(cells, medium)

    fields = ["b" if field == "batch_size" else field for field in study.sweep]
    header = ["solver", *fields, *(metric.heading for metric in shown)]
    numeric = [False] + [True] * (len(header) - 1)
    rows = [
        [cell["solver"], *(cell[field] for field in study.sweep), *(_text(m, cell) for m in shown)]
        for cell in cells
    ]
    if medium != "paper":
        header.append("status")
        numeric.append(False)
        for row, cell in zip(rows, cells, strict=True):
            row.append(_statuses(cell, brief=medium == "terminal"))

    trials = int(max((cell["trials"] for cell in cells), default=0))
    caption = [study.title or study.name, f"medians of {counted(trials, 'trial')}", engines(study)]
    return TextTable("; ".join(filter(None, caption)), header, rows, numeric)


def reading_tables(study: Study, summary: pd.DataFrame) -> Iterator[TextTable]:
    """One for each further reading that alters runs of the study, from the summary of those."""
    for name, rows in summary[summary["study"] == study.name].groupby(READING, sort=False):
        trials = counted(int(rows["trials"].max()), "trial")
        caption = f'Under "{name}", for the solvers that it alters; medians of {trials}'
        yield study_table(with_problem_of(name, study), rows)._replace(caption=caption)


def _shown_metrics(cells: list[dict[str, Any]], medium: TableMedium) -> list[Metric]:
    def has_a_column(metric: Metric) -> bool:
        if not (metric.heading and metric.summary_columns):
            return False
        return any(pd.notna(cell[metric.centre_column]) for cell in cells)

    measured = in_order(metric_names(has_a_column), _SETTLED_ORDER)
    left_out = _left_out(measured, medium)
    # The share of exact supports is worth a column where the success rate alone would hide it.
    has_right_rows_without_success = any(c["exact_support"] > c["success_rate"] for c in cells)
    if medium != "screen" or not has_right_rows_without_success:
        left_out.append("exact_support")
    return [METRICS[name] for name in measured if name not in left_out]


def _left_out(measured: list[str], medium: TableMedium) -> list[str]:
    """The metrics that say little beside the others, or for which the medium has no room."""
    is_narrow = medium != "screen"
    if "psnr" in measured:  # video is judged by its frames
        of_the_code = ["rel_error", "success_rate", "exact_support", "precision", "recall"]
        return [*of_the_code, "iterations"] if is_narrow else of_the_code
    left_out = ["precision", "recall", "wrongly_converged"] if medium == "terminal" else []
    if is_narrow and "rel_error" in measured:
        left_out += ["residual", "source_rmse"]
    elif is_narrow and "source_rmse" in measured:
        left_out += ["residual", "iterations"]
    return left_out


def _text(metric: Metric, cell: dict[str, Any]) -> str:
    value = cell[metric.centre_column]
    return "" if pd.isna(value) else metric.text(value)


def _hide_impossible_success(study: Study, cells: list[dict[str, Any]]) -> None:
    """At a level of noise where no solver reaches the error asked for, 0% says nothing."""
    if study.score:
        return
    levels: dict[object, list[dict[str, Any]]] = {}
    for cell in cells:
        levels.setdefault((cell["noise"], cell.get("snr_db")), []).append(cell)
    for level in levels.values():
        noises = [cell["noise"] for cell in level]
        if is_noisy(study, noises) and not any(cell["success_rate"] > 0 for cell in level):
            for cell in level:
                cell["success_rate"] = nan


def _statuses(cell: dict[str, int], brief: bool) -> str:
    counts = [(cell[count_column(status)], status) for status in STATUSES]
    seen = sorted(((count, status) for count, status in counts if count), reverse=True)
    if len(seen) == 1:
        ((_, only),) = seen
        return only
    if brief:
        most, commonest = seen[0]
        return f"{most}/{cell['trials']} {commonest}"
    return ", ".join(f"{count} {status}" for count, status in seen)


def markdown_text(text: str) -> str:
    text = re.sub(r"[\\`*|$~]|(?<![^\W_])_|_(?![^\W_])|\](?=[(\[])", r"\\\g<0>", text)
    return text.replace("&", "&amp;").replace("<", "&lt;")


def markdown(table: TextTable) -> str:
    lines = [
        f"| {' | '.join(map(markdown_text, cells))} |" for cells in (table.header, *table.rows)
    ]
    lines.insert(1, f"|{'|'.join('--:' if right else '---' for right in table.numeric)}|")
    return "\n".join([f"**{markdown_text(table.caption)}**", "", *lines, ""])


_LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # At the start of a row, these would be read as arguments of the line break before it.
    "[": "{[}",
    "*": "{*}",
    "\u2013": "--",
    "\u2014": "---",
    "\u2212": "$-$",
    "\u2113": r"$\ell$",
    "\u221e": r"$\infty$",
    "\u2264": r"$\leq$",
    "\u2265": r"$\geq$",
}
_GLYPHS = "ßøØæÆłŁšŠžŽčČ±°µ\xd7"
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi o pi rho varsigma "
    "sigma tau upsilon phi chi psi omega"
)
_LATEX |= {chr(0x3B1 + i): f"$\\{name}$" for i, name in enumerate(_GREEK.split()) if name != "o"}


def latex_text(text: str) -> str:
    """Characters that pdfLaTeX has no glyph for appear as their code points."""

    def glyph(character: str) -> str:
        base = unicodedata.normalize("NFD", character)[0]
        accented_latin_1 = base.isascii() and ord(character) < 0x100
        return character if accented_latin_1 or character in _GLYPHS else f"U+{ord(character):04X}"

    pieces = re.split(r"(?<=-)(?=-)|(?<=[!?`])(?=`)|(?<=')(?=')", text)  # which would be ligatures
    return "{}".join("".join(_LATEX.get(c) or glyph(c) for c in piece) for piece in pieces)


def latex(table: TextTable, columns: str = "") -> str:
    r"""A tabular to \input, which needs no package."""

    def cell(text: str, numeric: bool) -> str:
        if numeric and (power := re.fullmatch(r"(\d\.\d+)e([-+]\d+)", text)):
            return f"${power[1]} \\times 10^{{{int(power[2])}}}$"
        return latex_text(text)

    header, *rows = (
        " & ".join(map(cell, cells, table.numeric)) + r" \\"
        for cells in (table.header, *table.rows)
    )
    columns = columns or "".join("r" if right else "l" for right in table.numeric)
    lines = [f"% {latex_text(table.caption)}", r"{\small\setlength{\tabcolsep}{4pt}%"]
    lines += [f"\\begin{{tabular}}{{{columns}}}", r"\hline"]
    return "\n".join([*lines, header, r"\hline", *rows, r"\hline", r"\end{tabular}}", ""])
