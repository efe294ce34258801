"""All that can be said of a support, each in one sentence: what was found, and what to try."""

import re
from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

CLEAR_LEAD = 5.0
"""In log-likelihood, over the best other row."""

_GIVE_THE_NOISE = "give a recording of the noise alone"


class Finding(Enum):
    SINGLED_OUT = auto()
    TIED = auto()
    """Another row would do as well as one of these."""
    DOUBTFUL = auto()
    """These rows are clear, and there may be one more."""
    TOO_MANY = auto()
    TOO_FEW = auto()
    NO_CLEAR_END = auto()
    POOR = auto()
    """Another answer is plainly better, or the fit shows nothing."""


class Verdict(NamedTuple):
    finding: Finding
    reason: str

    @property
    def holds(self) -> bool:
        return self.finding is Finding.SINGLED_OUT


def exact(rows: int, k: int | None) -> Verdict:
    if k and rows < k:
        return Verdict(Finding.SINGLED_OUT, f"Y is fitted exactly by only {rows} of your {k} rows.")
    return Verdict(
        Finding.SINGLED_OUT,
        f"Y is fitted exactly by {_rows(rows)}, and no other row could stand in.",
    )


def singled_out(rows: int, between: list[int]) -> Verdict:
    note = f"; the source at row {between[0]} lies between two columns" if between else ""
    return Verdict(
        Finding.SINGLED_OUT,
        f"The data single out {_rows(rows)}: no other choice is nearly as good, "
        f"and no further row stands out{note}.",
    )


def by_covariance(rows: int) -> Verdict:
    return Verdict(
        Finding.SINGLED_OUT,
        f"The covariance of Y singles out {_rows(rows)}, although Y cannot fix their values: "
        "the best guess of those is the posterior mean.",
    )


def too_few_signals(rows: int, dimensions: int) -> Verdict:
    return Verdict(
        Finding.POOR,
        f"Any {dimensions} rows fit Y, and its covariance does not single out {rows}: "
        "add signals, or ask for fewer rows.",
    )


def tied(row: int, rival: int) -> Verdict:
    return Verdict(
        Finding.TIED,
        f"Rows {row} and {rival} fit about equally well, so these data cannot tell them apart: "
        "take either, or measure more.",
    )


def too_many(claimed: int, found: int, k: int | None) -> Verdict:
    if not found:
        return nothing(None)._replace(finding=Finding.TOO_MANY)
    return Verdict(
        Finding.TOO_MANY,
        f"Only {found} of {'your' if claimed == k else 'the'} {claimed} rows "
        f"stand{'s' * (found == 1)} out from the noise: use k = {found}.",
    )


def one_source(row: int, spill: int, sources: int) -> Verdict:
    return Verdict(
        Finding.TOO_MANY,
        f"Rows {row} and {spill} carry one source, which lies between two columns: "
        f"use k = {sources}, or `auto`.",
    )


def too_few(found: int, k: int) -> Verdict:
    return Verdict(
        Finding.TOO_FEW, f"More rows stand out than your {k}, {found} in all: use k = {found}."
    )


def another(row: int) -> Verdict:
    return Verdict(
        Finding.TOO_FEW,
        f"More rows stand out, above all row {row}: try a larger k, or {_GIVE_THE_NOISE}.",
    )


def nearly_another(row: int, rows: int) -> Verdict:
    return Verdict(
        Finding.DOUBTFUL,
        f"Beside {_rows(rows)} that the data single out, row {row} nearly stands out too: "
        f"give k = {rows} or {rows + 1} if you know which, or average more data.",
    )


def no_clear_end() -> Verdict:
    return Verdict(
        Finding.NO_CLEAR_END,
        "The count has no clear end, as the best rows left out are worth nearly as much as the "
        f"weakest kept: try another k, or {_GIVE_THE_NOISE}.",
    )


def fading(clear: int) -> Verdict:
    advice = f"give k (up to {clear}) for the strongest rows" if clear else "give k"
    return Verdict(
        Finding.NO_CLEAR_END,
        "The count has no clear end, as the rows fade gradually, so X spreads over many and its "
        f"weak ones are shrunk: {advice}, or {_GIVE_THE_NOISE}.",
    )


def background(rows: int) -> Verdict:
    return Verdict(
        Finding.TOO_FEW,
        f"Below {_rows(rows)} that tower over the rest, many more stand out, as they do if the "
        f"noise comes through A: {_GIVE_THE_NOISE}, or a larger k.",
    )


def beaten(row: int, rival: int) -> Verdict:
    return Verdict(
        Finding.POOR, f"Row {rival} fits better than row {row}: try the swap search, M-AP."
    )


def unsettled() -> Verdict:
    return Verdict(
        Finding.POOR,
        "Least squares on the same rows fits Y far better than this X: "
        "try a smaller tol, or `auto`.",
    )


def mixed_units() -> Verdict:
    return Verdict(
        Finding.POOR,
        "The rows of A differ widely in scale, so this fit heeds only the largest: "
        f"{_GIVE_THE_NOISE} or its variances, or use `auto`.",
    )


def luck(rows: int) -> Verdict:
    return Verdict(
        Finding.POOR,
        f"With so few data, {_rows(rows)} could fit this well by chance: "
        "add measurements or signals.",
    )


def fit_anything(rows: int, dimensions: int) -> Verdict:
    return Verdict(
        Finding.POOR,
        f"The data have only {dimensions} independent measurement{'s' * (dimensions != 1)}, "
        f"so {_rows(rows)} can fit nearly anything: ask for fewer.",
    )


def nothing(loud_measurement: int | None) -> Verdict:
    if loud_measurement is None:
        advice = " from the noise: check that A belongs to Y, or average more data"
    else:
        advice = f", and row {loud_measurement} of Y drowns the others: remove it from A and Y"
    return Verdict(Finding.POOR, f"No row of X stands out{advice}.")


def _rows(count: int) -> str:
    return f"{count} row{'s' * (count != 1)}"


def of_groups(reason: str, labels: Sequence[object]) -> str:
    """The same sentence, where each row stands for a group."""

    def named(match: re.Match[str]) -> str:
        return re.sub(r"\d+", lambda number: str(labels[int(number[0])]), match[0])

    # Rows "of A" and "of Y" are measurements.
    reason = re.sub(
        r"\b([Rr])ow(s?)\b(?! (\d+ )?of [AY])",
        lambda m: f"{'G' if m[1] == 'R' else 'g'}roup{m[2]}",
        reason,
    )
    return re.sub(r"[Gg]roups? \d+( and \d+)?", named, reason)
