"""Writes a folder's figures and tables for one column of an IEEE paper, and a page of them all."""

import re
from collections import Counter
from pathlib import Path

from mmvbench.files.atomic import write_text
from mmvbench.report.analysis import Analysis
from mmvbench.report.figures import draw_figures
from mmvbench.report.figures.layout import COLUMN, save
from mmvbench.report.paper.contents import paper_tables
from mmvbench.report.paper.typesetting import tabulars
from mmvbench.report.tables import latex_text

_PREVIEW = r"""% All the figures and tables of this folder, as floats to copy. Run: pdflatex preview
\documentclass[journal]{{IEEEtran}}
\usepackage[T1]{{fontenc}}
\usepackage{{graphicx}}
\begin{{document}}
\section*{{{title}}}
\noindent Each figure and table has the size that it will have in print.

{floats}
\end{{document}}
"""
_FIGURE = r"""\begin{{figure}}[!htbp]
  \centering
  \includegraphics{{{file}}}
  \caption{{{caption}}}
\end{{figure}}
"""
_TABLE = r"""\begin{{table}}[!htbp]
  \centering
  \caption{{{caption}}}
  \input{{{file}}}
\end{{table}}
"""
_MOST_WAITING = 30  # LaTeX fails if too many floats are waiting to be placed


def publish_for_paper(analysis: Analysis) -> list[Path]:
    """The paths written."""
    folder = analysis.folder
    floats: dict[Path, str] = {}
    uses = Counter(["preview"])

    def place(name: str, suffix: str) -> Path:
        """An unused path of letters, digits and dashes, since LaTeX may fail on others."""
        name = re.sub(r"[^A-Za-z0-9]+", "-", name).strip("-")[:60] or "figure"
        while uses[name.casefold()]:
            uses[name.casefold()] += 1
            name += f"-{uses[name.casefold()]}"
        uses[name.casefold()] = 1
        return folder.path / "paper" / f"{name}{suffix}"

    for _, drawing in draw_figures(folder, analysis.summary, analysis.contests, COLUMN):
        path = save(drawing.figure, place(drawing.name, ".pdf"), COLUMN)
        floats[path] = _FIGURE.format(file=path.name, caption=_caption(drawing.title, drawing.note))
    for table in paper_tables(analysis):
        for i, part in enumerate(tabulars(table)):
            title = table.title if i == 0 else f"{table.title} (continued)"
            caption = _caption(title, table.note)
            path = write_text(place(f"table-{table.name}", ".tex"), f"% {caption}\n{part}")
            floats[path] = _TABLE.format(file=path.name, caption=caption)
    text = ""
    for count, latex in enumerate(floats.values(), 1):
        text += latex
        if count % _MOST_WAITING == 0:
            text += "\\clearpage\n"
    preview = _PREVIEW.format(title=latex_text(folder.title), floats=text)
    return [*floats, write_text(folder.path / "paper" / "preview.tex", preview)]


def _caption(title: str, note: str) -> str:
    sentences = filter(None, [title, note[:1].upper() + note[1:]])
    text = latex_text(" ".join(f"{sentence.rstrip('.')}." for sentence in sentences))
    return re.sub(r"\b(dB|ms)\b", r"\\textnormal{\1}", text)  # a table's caption is in capitals
