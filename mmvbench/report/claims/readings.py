"""Judges each claim under all the readings that bear on it, and says where they disagree."""

from collections.abc import Iterable, Iterator

import pandas as pd

from mmvbench.files.results import FIRST_READING, READING, ReadingRecord
from mmvbench.report.claims.verdicts import (
    DEPENDS,
    INCONCLUSIVE,
    MORE_ACCURATE,
    NOT_REPRODUCED,
    REPRODUCED,
    ClaimVerdict,
    ReadingVerdict,
    judge,
)
from mmvbench.report.claims.wording import listed
from mmvbench.report.folder import ResultFolder, select
from mmvbench.spec.load import with_problem_of
from mmvbench.spec.model import Claim, Reading, Study

_LEADS = {
    REPRODUCED: "Holds",
    MORE_ACCURATE: "Ours is more accurate",
    NOT_REPRODUCED: "Fails",
    INCONCLUSIVE: "Undecided",
}
"""How a sentence begins that names the readings with this outcome."""
_MOST_NAMED = 3
"""A sentence counts more readings than this, except for those under which a claim holds."""


def judge_claims(folder: ResultFolder) -> list[ClaimVerdict]:
    verdicts = []
    for study in folder.studies:
        if not study.claims:
            continue
        trials = _rows_to_judge(folder.trials, study)
        further = []
        if study.readings:
            altered = _rows_to_judge(folder.further.trials, study, READING)
            records = (record for record in folder.readings if record.study == study.name)
            further = [_FurtherReading(study, record, trials, altered) for record in records]
        for claim in study.claims:
            first = ReadingVerdict(FIRST_READING, study.trials, judge(claim, study, trials))
            others = [reading.judge(claim) for reading in further if reading.bears_on(claim)]
            verdicts.append(_combined(claim, first, others))
    return verdicts


def _rows_to_judge(trials: pd.DataFrame, study: Study, *more: str) -> pd.DataFrame:
    """The study's trials, cut to the columns that a verdict needs, as it selects rows often."""
    settings = list(dict.fromkeys(["solver", "noise", *study.sweep, *more]))
    metrics = dict.fromkeys(["rel_error", "exact_support", *(c.metric for c in study.claims)])
    rows = trials.loc[trials["study"] == study.name, [*settings, "trial", *metrics]]
    return rows.astype(dict.fromkeys(settings, object)).copy()  # the copy joins them in two blocks


class _FurtherReading:
    """One reading of a study, with its own trials and those that it shares with the first."""

    def __init__(
        self, study: Study, record: ReadingRecord, first: pd.DataFrame, further: pd.DataFrame
    ) -> None:
        """`first` holds the study's trials, and `further` those of all its further readings."""
        study = with_problem_of(record.reading, study)
        self._study = study.model_copy(update={"trials": record.trials})
        self._record = record
        self._first = first
        own = further[further[READING] == record.reading]
        shared = first[first["solver"].isin(record.unaltered) & (first["trial"] < record.trials)]
        self._trials = pd.concat([select(shared, record.fixed), own[first.columns]])

    def bears_on(self, claim: Claim) -> bool:
        """Whether the claim is about other runs under this reading than under the first."""
        record = self._record
        if record.reading in claim.not_under:
            return False
        if any(field in record.fixed for field in (*claim.between, claim.slope)):
            return False  # it leaves only one value of the field that the claim varies
        if not {claim.solver, *claim.versus} <= set(record.unaltered):
            return True
        if not record.fixed:
            return False
        return self._cells(self._moved(claim), self._trials) != self._cells(claim, self._first)

    def judge(self, claim: Claim) -> ReadingVerdict:
        verdict = judge(self._moved(claim), self._study, self._trials)
        return ReadingVerdict(self._record.reading, self._record.trials, verdict)

    def _moved(self, claim: Claim) -> Claim:
        """The claim, at the values to which the reading sets the swept fields."""
        return claim.model_copy(update={"where": claim.where | self._record.fixed})

    def _cells(self, claim: Claim, trials: pd.DataFrame) -> set[tuple[str, ...]]:
        """The solver and the swept values of each cell that the claim is about."""
        rows = select(trials[trials["solver"].isin([claim.solver, *claim.versus])], claim.where)
        return set(rows[["solver", *self._study.sweep]].itertuples(index=False, name=None))


def _combined(claim: Claim, first: ReadingVerdict, others: list[ReadingVerdict]) -> ClaimVerdict:
    """The first reading's verdict, with what the others add to it.

    A reading that is inconclusive contradicts none, so only the decided ones can disagree.
    """
    verdict = first.verdict
    caveat = " ".join(filter(None, [verdict.caveat, claim.remark]))
    if not others:
        return verdict._replace(caveat=caveat)
    by_reading = (first, *others)
    judged = [reading.verdict for reading in by_reading]
    disagree = len({v.outcome for v in judged} - {INCONCLUSIVE}) > 1
    return verdict._replace(
        outcome=DEPENDS if disagree else verdict.outcome,
        caveat=caveat,
        cause=claim.because if disagree else verdict.cause,
        may_reverse=any(v.may_reverse for v in judged),
        holds_under="\n".join(r.name for r in by_reading if r.verdict.verdict == REPRODUCED),
        fails_under="\n".join(r.name for r in by_reading if r.verdict.verdict == NOT_REPRODUCED),
        by_reading=by_reading,
    )


def under_which(verdict: ClaimVerdict) -> str:
    """Under which readings the claim holds, in words. Empty if only the first bears on it."""
    return " ".join(_sentences(verdict, with_results=False))


def in_plain_words(verdict: ClaimVerdict) -> str:
    """Whether the claim holds, with what was measured: for each outcome, under one reading."""
    if not verdict.by_reading:
        return f"{_LEADS[verdict.outcome]}: {verdict.result}."
    return " ".join(_sentences(verdict, with_results=True))


def _sentences(verdict: ClaimVerdict, with_results: bool) -> Iterator[str]:
    """One for each outcome that the claim has under some reading."""
    for outcome, lead in _LEADS.items():
        group = [r for r in verdict.by_reading if r.verdict.outcome == outcome]
        if not group:
            continue
        first, *others = (reading_name(reading.name) for reading in group)
        if with_results and (outcome != INCONCLUSIVE or group[0].name == FIRST_READING):
            first += f" ({group[0].verdict.result})"
        if len(group) == len(verdict.by_reading) and len(others) > 1:
            others = [f"all {len(others)} others" if len(others) > 2 else "both others"]
        elif outcome != REPRODUCED and len(group) > _MOST_NAMED:
            others = [f"{len(others)} others"]
        yield f"{lead} under {listed([first, *others])}."


def on_undecided(verdicts: Iterable[ClaimVerdict]) -> str:
    """Counts the claims whose outcome an inconclusive reading might yet overturn."""
    count = sum(
        any(reading.verdict.outcome == INCONCLUSIVE for reading in verdict.by_reading)
        for verdict in verdicts
        if verdict.outcome not in (INCONCLUSIVE, DEPENDS)
    )
    return f"Some reading leaves {count} of the decided claims undecided." if count else ""


def reading_name(name: str) -> str:
    """As it stands in a sentence."""
    return f"the {name}" if name == FIRST_READING else f'"{name}"'


def distinct_readings(studies: Iterable[Study]) -> list[Reading]:
    """One for each name and explanation, since studies may share a reading."""
    found = {(r.name, r.about): r for study in studies for r in study.readings}
    return list(found.values())


def on_hindsight(readings: list[Reading]) -> str:
    """Tells the reader when these readings were chosen."""
    late = list(dict.fromkeys(reading_name(r.name) for r in readings if r.hindsight))
    if not readings:
        return ""
    if not late:
        return "The spec's author chose the readings, possibly after seeing results."
    if all(reading.hindsight for reading in readings):
        return "The readings were chosen in hindsight, after seeing results."
    return f"These readings were chosen in hindsight, after seeing results: {listed(late)}."
