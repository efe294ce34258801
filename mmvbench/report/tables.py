"""Tables for readers: chosen columns as text, in Markdown and in LaTeX."""

import re
import unicodedata
from collections.abc import Callable
from math import nan
from typing import Any, Literal, NamedTuple

import pandas as pd

from mmvbench.files.results import count_column
from mmvbench.report.folder import engines, is_noisy
from mmvbench.report.summary import STATUSES
from mmvbench.spec.model import Study


class TextTable(NamedTuple):
    caption: str
    header: list[str]
    rows: list[list[str]]
    numeric: list[bool]


def _error(value: float) -> str:
    return f"{value:.3f}" if 0.01 <= value < 100 else f"{value:.2e}"


def milliseconds(seconds: float) -> str:
    return f"{1e3 * seconds:.0f}" if seconds >= 0.1 else f"{1e3 * seconds:#.3g}".rstrip(".")


_COLUMNS: dict[str, tuple[str, Callable[[float], str]]] = {
    "rel_error_median": ("error", _error),
    "residual_median": ("residual", _error),
    "frame_error_median": ("frame error", _error),
    "psnr_median": ("PSNR (dB)", "{:.1f}".format),
    "source_rmse": ("RMSE", "{:.3g}".format),
    "source_bound": ("bound", "{:.3g}".format),
    "success_rate": ("success", "{:.0%}".format),
    "wrongly_converged": ("wrongly converged", "{:.0f}".format),
    "precision": ("precision", "{:.2f}".format),
    "recall": ("recall", "{:.2f}".format),
    "iterations_median": ("iter.", "{:g}".format),
    "seconds_median": ("time (ms)", milliseconds),
}


def study_table(
    study: Study, summary: pd.DataFrame, medium: Literal["screen", "terminal", "paper"] = "screen"
) -> TextTable:
    """A terminal of 80 columns and a page of print each get fewer columns."""
    rows_of_study = summary[summary["study"] == study.name]
    cells = [dict(zip(summary, row, strict=True)) for row in rows_of_study.to_numpy(object)]
    _hide_impossible_success(study, cells)
    shown = [column for column in _COLUMNS if any(pd.notna(cell[column]) for cell in cells)]
    left_out = ["precision", "recall", "wrongly_converged"] if medium == "terminal" else []
    if "psnr_median" in shown:  # video is judged by its frames
        left_out = ["rel_error_median", "success_rate", "precision", "recall"]
        left_out += ["iterations_median"] * (medium != "screen")
    elif medium != "screen" and "rel_error_median" in shown:
        left_out += ["residual_median", "source_rmse"]
    elif medium != "screen" and "source_rmse" in shown:
        left_out += ["residual_median", "iterations_median"]
    shown = [column for column in shown if column not in left_out]
    with_status = medium != "paper"

    rows = [
        [
            cell["solver"],
            *(cell[field] for field in study.sweep),
            *("" if pd.isna(cell[c]) else _COLUMNS[c][1](cell[c]) for c in shown),
            *[_statuses(cell, brief=medium == "terminal")] * with_status,
        ]
        for cell in cells
    ]
    fields = ["b" if field == "batch_size" else field for field in study.sweep]
    trials = int(max((cell["trials"] for cell in cells), default=0))
    medians = f"medians of {trials} trial{'s' * (trials != 1)}"
    return TextTable(
        "; ".join(filter(None, [study.title or study.name, medians, engines(study)])),
        ["solver", *fields, *(_COLUMNS[column][0] for column in shown), *["status"] * with_status],
        rows,
        [False, *[True] * (len(fields) + len(shown)), *[False] * with_status],
    )


def _hide_impossible_success(study: Study, cells: list[dict[str, Any]]) -> None:
    """At a level of noise where no solver reaches the error asked for, 0% says nothing."""
    levels: dict[object, list[dict[str, Any]]] = {}
    for cell in [] if study.score else cells:
        levels.setdefault((cell["noise"], cell.get("snr_db")), []).append(cell)
    for level in levels.values():
        noises = [cell["noise"] for cell in level]
        if is_noisy(study, noises) and not any(cell["success_rate"] > 0 for cell in level):
            for cell in level:
                cell["success_rate"] = nan


def _statuses(cell: dict[str, int], brief: bool) -> str:
    counts = sorted(((n, s) for s in STATUSES if (n := cell[count_column(s)])), reverse=True)
    if len(counts) == 1:
        return counts[0][1]
    if brief:
        return f"{counts[0][0]}/{cell['trials']} {counts[0][1]}"
    return ", ".join(f"{count} {status}" for count, status in counts)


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
