"""All that can be said of a support. A verdict is data, and becomes a sentence only here."""

from collections.abc import Sequence
from enum import Enum
from typing import NamedTuple

from mmvbench.model.whitening import Faults

_GIVE_THE_NOISE = "give a recording of the noise alone if you can make one"
_CHECK_THE_NOISE = "check that the noise you gave is that of Y"
_CHECK_A = "look in the residual for what A misses"
_MOST_NAMED = 5
"""A longer list of names is cut short, so that the sentence stays readable."""


class Finding(Enum):
    """What was found. The value is the template of a sentence, which also says what to try.

    Of a `Verdict`, {0} and {1} are its `rows`, {count} its `row_count`, and {claimed} that field.
    {row} is "row" or "group", {count_rows} reads as "3 rows", and {stand} agrees with the count.
    The other names are the `Caller`'s phrases. No advice to change a given k is unconditional,
    since no data can rule out a source that is too weak, or show that a further row is a source.
    """

    EXACT = "Y is fitted exactly by {count_rows}, and no other {row} could stand in"
    EXACT_WITH_FEWER = "Y is fitted exactly by only {count} of your {claimed} {row}s"
    SINGLED_OUT = (
        "The data single out {count_rows}: no other choice is nearly as good, "
        "and no further {row} stands out"
    )
    BETWEEN_COLUMNS = SINGLED_OUT + "; the source at {row} {0} lies between two columns"
    BY_COVARIANCE = (
        "The covariance of Y singles out {count_rows}, but they are too many for Y to determine "
        "their values: the best estimate of those is the posterior mean"
    )

    TIED = (
        "{row}s {0} and {1} fit about equally well, so these data cannot tell them apart: "
        "take either, or measure more"
    )
    FAINT = "{row} {0} barely stands out from the noise: measure more to be sure of it"
    NEARLY_ANOTHER = (
        "Beside {count_rows} that the data single out, {row} {0} nearly stands out too: "
        "{give_k_or}measure more"
    )
    TOO_MANY = (
        "Only {count} of your {claimed} {row}s {stand} out from the noise, and any other would "
        "have to be far weaker: use k = {count}{if_guessed}"
    )
    UNSEEN = (
        "Only {count} of your {claimed} {row}s {stand} out from the noise, and the others may be "
        "too weak or too like these to be seen: measure more to find them"
    )
    ONE_SOURCE = (
        "{row}s {0} and {1} carry one source, which lies between two columns: "
        "use `auto`, which counts it once"
    )
    MAYBE_TWO = (
        "{row}s {0} and {1} count as one source between two columns, but their signals differ "
        "nearly enough for two: {give_k_or}measure more"
    )
    TOO_FEW = (
        "More {row}s stand out than your {claimed}, {count} in all, and far above any other: "
        "use k = {count}{if_guessed}"
    )
    ANOTHER = (
        "More {row}s stand out, above all {row} {0}: "
        f"{{try_auto_or}}{{count_them}}, or {_CHECK_A}"
    )
    BACKGROUND = (
        "Below the strongest {count_rows}, more stand out, as they do if A is inexact or if the "
        f"noise comes through it: {_CHECK_A}, or {{give_the_noise}}"
    )
    FADING = (
        "The number of {row}s is unclear, as their sizes fall off gradually, so X keeps many and "
        "shrinks the weak ones: give k if you want only the strongest"
    )
    UNCLEAR_COUNT = (
        "The number of {row}s is unclear, as the best ones left out explain nearly as much as the "
        "weakest kept: {give_k_or}{give_the_noise}"
    )
    DISPUTED = (
        "Two models of the noise fit about equally well, and only one of them needs {row} {0}: "
        "measure more, or {give_the_noise}"
    )
    COMMON_MODE = (
        "{row} {0} fits about as well as noise that is common to all sensors, such as that of a "
        "reference electrode: if Y may hold such noise, take the mean over the sensors off A and Y"
    )
    MAY_HIDE = (
        "The data show {count_rows}, but the residual is correlated, and a further source could "
        "pass for such noise: {give_k_or}measure more"
    )
    MISFIT = (
        "No other choice is nearly as good as {count_rows}, but they fit Y poorly where the signal "
        "is large: check A there, as for peaks that are shifted or too narrow"
    )
    SET_ASIDE = (
        "Most of Y was set aside as faults, so this answer rests on little of it: "
        "check that A belongs to Y, or compare with learn_noise=False"
    )
    BEATEN = "{row} {1} fits better than {row} {0}: {try_auto_or}take that one in its place"
    UNSETTLED = (
        "Least squares on the same {row}s fits Y far better than this X: "
        "try a smaller tol, or `auto`"
    )
    UNEVEN_NOISE = (
        "A few sensors, signals or entries hold much of the residual, and this solver trusts all "
        "alike: use `auto`, which learns the noise"
    )
    MIXED_UNITS = (
        "The rows of A differ widely in scale, so the largest dominate this fit: "
        "use `auto`, or give the variances of the noise"
    )
    NEGATIVE = (
        "Y is fitted far better if X may be negative, above all in {row} {0}: check that "
        "A belongs to Y and that no offset was taken off, or solve without nonnegative"
    )
    OVERFIT = (
        "With so few data, {count_rows} could fit this well by chance: add measurements or signals"
    )
    FIT_ANYTHING = (
        "With {claimed} independent measurements, {count_rows} can fit nearly anything: "
        "add measurements or signals"
    )
    RESTS_ON_ZEROS = (
        "The fit is exact only because many readings are zero, and {count_rows} can fit the "
        "others whatever they are: add measurements"
    )
    NOTHING = "No {row} of X stands out from the noise: check that A belongs to Y, or measure more"


_HOLDING = (
    Finding.EXACT,
    Finding.EXACT_WITH_FEWER,
    Finding.SINGLED_OUT,
    Finding.BETWEEN_COLUMNS,
    Finding.BY_COVARIANCE,
)
"""The findings under which a result is `converged`."""


class Caller(NamedTuple):
    """What the caller has done already, and so must not be advised to do."""

    gave_k: bool
    used_auto: bool
    gave_noise: bool = False

    def phrases(self) -> dict[str, str]:
        return {
            "try_auto_or": "" if self.used_auto else "try `auto`, or ",
            "give_the_noise": _CHECK_THE_NOISE if self.gave_noise else _GIVE_THE_NOISE,
            "give_k_or": "" if self.gave_k else "give k if you know it, or ",
            "if_guessed": " if yours was only a guess" if self.gave_k else "",
            "count_them": "raise k if it was only a guess" if self.gave_k else "give k",
        }


class Verdict(NamedTuple):
    finding: Finding
    row_count: int = 0
    """The number of rows that the data support."""
    rows: tuple[int, ...] = ()
    """The rows that the finding concerns."""
    claimed: int | None = None
    """The number of rows that were asked for, or that the measurements could hold."""

    @property
    def holds(self) -> bool:
        """Whether the data single out the support."""
        return self.finding in _HOLDING

    @property
    def has_clear_count(self) -> bool:
        """Whether the number of rows is beyond doubt, even if one of them has a rival."""
        return self.holds or self.finding is Finding.TIED

    def sentence(
        self, caller: Caller, groups: Sequence[object] | None, faults: Faults, notes: Sequence[str]
    ) -> str:
        """The verdict in words, with the notes and the faults in brackets.

        `groups` holds the labels of the groups, where each row stands for one.
        """
        if groups is None:
            noun = "row"
            names: Sequence[object] = self.rows
        else:
            noun = "group"
            names = [groups[i] for i in self.rows]
        text = self.finding.value.format(
            *names,
            row=noun,
            count=self.row_count,
            count_rows=counted(self.row_count, noun),
            claimed=self.claimed,
            stand="stands" if self.row_count == 1 else "stand",
            **caller.phrases(),
        )
        if faults:
            notes = [*notes, *_describe_faults(faults)]
        ending = f" ({'; '.join(notes)})." if notes else "."
        return text[0].upper() + text[1:] + ending


def exact(rows: int, k: int | None) -> Verdict:
    """The verdict on an exact fit that needs this many rows, and has no rival."""
    if k and rows < k:
        return Verdict(Finding.EXACT_WITH_FEWER, rows, claimed=k)
    return Verdict(Finding.EXACT, rows, claimed=k)


def _describe_faults(faults: Faults) -> list[str]:
    noisy = []
    if faults.sensors:
        noisy.append(named("row", list(faults.sensors)))
    if faults.signals:
        noisy.append(named("column", list(faults.signals)))

    notes = []
    if noisy:
        notes.append(f"gave little weight to {' and '.join(noisy)} of Y")
    if len(faults.outliers):
        notes.append(f"set {counted(len(faults.outliers), 'outlier')} aside")
    if faults.common_mode:
        notes.append("left out noise that is common to all sensors")
    return notes


def counted(count: int, noun: str) -> str:
    """As in "1 row" or "3 rows"."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def named(noun: str, names: Sequence[object], most: int = _MOST_NAMED) -> str:
    """As in "row 4", "rows 4, 5 and 9" or "rows 4, 5 and 7 more"."""
    if len(names) > most:
        shown = names[: most - 1]
        names = [*shown, f"{len(names) - len(shown)} more"]
    *others, last = names
    if not others:
        return f"{noun} {last}"
    return f"{noun}s {', '.join(map(str, others))} and {last}"
