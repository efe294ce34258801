"""verdicts.md, in which each cause and each choice made in hindsight is explained once."""

from collections.abc import Iterable, Sequence

from mmvbench.report.claims.readings import on_hindsight, under_which
from mmvbench.report.claims.verdicts import SPREAD_OF_MACHINES, ClaimVerdict
from mmvbench.report.tables import TextTable, markdown, markdown_text
from mmvbench.spec.model import Reading

MAY_REVERSE = (
    "Another machine may reverse this verdict on time. It would change if a ratio of times "
    f"moved by a factor of {SPREAD_OF_MACHINES:g} or less."
)


def hindsight_marks(verdicts: Iterable[ClaimVerdict]) -> dict[str, str]:
    """The mark of each choice that was made in hindsight."""
    return _numbered((choice for verdict in verdicts for choice in verdict.late_choices), "H")


def verdicts_in_markdown(verdicts: Sequence[ClaimVerdict], readings: list[Reading]) -> str:
    text = _claims(verdicts)
    if any(verdict.by_reading for verdict in verdicts):
        text += "\n" + _by_reading(verdicts, readings)
    return text


def _claims(verdicts: Sequence[ClaimVerdict]) -> str:
    """Every row names its notes, so the rows may be put in any order."""
    hindsight = hindsight_marks(verdicts)
    causes = _numbered((v.cause for v in verdicts if v.cause), "")
    rows = []
    for v in verdicts:
        claim = " ".join([v.claim, *(f"[{hindsight[choice]}]" for choice in v.late_choices)])
        outcome = _marked_outcome(v)
        if v.cause:
            outcome += f" [{causes[v.cause]}]"
        remark = " ".join(filter(None, [under_which(v), v.caveat]))
        rows.append([v.source, claim, v.reported, v.result, outcome, remark])
    notes = [f"[{mark}] {cause}" for cause, mark in causes.items()]
    notes += [f"[{mark}] Chosen in hindsight. {text}" for text, mark in hindsight.items()]
    if any(verdict.may_reverse for verdict in verdicts):
        notes.append(f"† {MAY_REVERSE}")
    header = ["source", "claim", "paper", "ours", "verdict", "remark"]
    return _with_notes("The claims, judged from the trials", header, rows, notes)


def _by_reading(verdicts: Sequence[ClaimVerdict], readings: list[Reading]) -> str:
    rows = []
    for claim in verdicts:
        for name, trials, v in claim.by_reading[1:]:
            rows.append(
                [v.source, v.claim, name, str(trials), v.result, _marked_outcome(v), v.caveat]
            )
    notes = [f"{reading.name}: {reading.about}" for reading in readings if reading.about]
    notes.append(on_hindsight(readings))
    header = ["source", "claim", "reading", "trials", "ours", "verdict", "remark"]
    return _with_notes("Under the further readings", header, rows, notes)


def _marked_outcome(verdict: ClaimVerdict) -> str:
    return f"{verdict.outcome} †" if verdict.may_reverse else verdict.outcome


def _with_notes(caption: str, header: list[str], rows: list[list[str]], notes: list[str]) -> str:
    text = markdown(TextTable(caption, header, rows, [False] * len(header)))
    if notes:
        text += "\n" + "".join(f"- {markdown_text(note)}\n" for note in notes)
    return text


def _numbered(texts: Iterable[str], prefix: str) -> dict[str, str]:
    return {text: f"{prefix}{i}" for i, text in enumerate(dict.fromkeys(texts), 1)}
