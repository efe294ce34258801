"""The picture of claims against readings. It is SVG, so that a page can hold it as text."""

from collections.abc import Sequence
from math import sqrt
from typing import NamedTuple

from mmvbench.files.results import FIRST_READING
from mmvbench.report.claims.verdicts import ClaimVerdict, ReadingVerdict
from mmvbench.report.templates import render

_ROW = 15
_COLUMN = 21
_CHARACTER = 6.6
"""All three in pixels. The last is a generous mean for the template's font of 11.5 pixels."""
_LONGEST_CLAIM = 72
_LONGEST_NAME = 44
"""Both in characters. A mark's tooltip has the whole text."""


class _MatrixRow(NamedTuple):
    source: str
    """Empty where the row above has the same."""
    label: str
    verdict: ClaimVerdict
    marks: list[tuple[int, ReadingVerdict]]
    """Each with its column."""


def draw_matrix(verdicts: Sequence[ClaimVerdict], note: str) -> str:
    """A row for each claim with further readings, and a column for each reading. Empty if none."""
    verdicts = [verdict for verdict in verdicts if verdict.by_reading]
    if not verdicts:
        return ""
    names = list(dict.fromkeys([FIRST_READING, *(r.name for v in verdicts for r in v.by_reading)]))
    headings = [_cut(name, _LONGEST_NAME) for name in names]

    rows = []
    above = None
    for verdict in verdicts:
        source = _cut(verdict.source.split(",")[0], _LONGEST_NAME)
        marks = [(names.index(reading.name), reading) for reading in verdict.by_reading]
        label = _cut(verdict.claim, _LONGEST_CLAIM)
        rows.append(_MatrixRow("" if source == above else source, label, verdict, marks))
        above = source

    # The headings rise at 45 degrees, so each takes as much room upwards as sideways.
    reaches = [_width(heading) / sqrt(2) + _ROW for heading in headings]
    claims_at = max(_width(row.source) for row in rows) + _COLUMN
    marks_at = claims_at + max(_width(row.label) for row in rows)
    right_end = marks_at + max(_COLUMN * (i + 1) + reach for i, reach in enumerate(reaches))
    return render(
        "claims/matrix.svg",
        rows=rows,
        headings=headings,
        outcomes={reading.verdict.outcome for v in verdicts for reading in v.by_reading},
        note=note,
        row_height=_ROW,
        column_width=_COLUMN,
        claims_at=round(claims_at),
        marks_at=round(marks_at),
        top=round(max(reaches)),
        right_end=round(right_end),
    )


def _cut(text: str, most: int) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"


def _width(text: str) -> float:
    return _CHARACTER * len(text)
