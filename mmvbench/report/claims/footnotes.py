"""Numbers the causes and the readings that verdicts share, so that each is explained once."""

from collections.abc import Iterable, Sequence

from mmvbench.report.claims.verdicts import SPREAD_OF_MACHINES, ClaimVerdict
from mmvbench.report.tables import TextTable, markdown, markdown_text

MAY_REVERSE = (
    "Another machine may reverse this verdict on time. It would change if a ratio of times "
    f"moved by a factor of {SPREAD_OF_MACHINES:g} or less."
)


def readings(verdicts: Iterable[ClaimVerdict]) -> dict[str, str]:
    """The mark of each reading that was chosen in hindsight."""
    return _numbered((reading for verdict in verdicts for reading in verdict.readings), "H")


def verdicts_in_markdown(verdicts: Sequence[ClaimVerdict], caption: str) -> str:
    """Every row names its notes, so the rows may be put in any order."""
    hindsight = readings(verdicts)
    causes = _numbered((v.cause for v in verdicts if v.cause), "")
    rows = []
    for v in verdicts:
        claim = " ".join([v.claim, *(f"[{hindsight[reading]}]" for reading in v.readings)])
        outcome = v.outcome
        if v.may_reverse:
            outcome += " †"
        if v.cause:
            outcome += f" [{causes[v.cause]}]"
        rows.append([v.source, claim, v.reported, v.result, outcome, v.caveat])
    notes = [f"[{mark}] {cause}" for cause, mark in causes.items()]
    notes += [f"[{mark}] Chosen in hindsight. {text}" for text, mark in hindsight.items()]
    if any(verdict.may_reverse for verdict in verdicts):
        notes.append(f"† {MAY_REVERSE}")
    header = ["source", "claim", "paper", "ours", "verdict", "remark"]
    text = markdown(TextTable(caption, header, rows, [False] * len(header)))
    if notes:
        text += "\n" + "".join(f"- {markdown_text(note)}\n" for note in notes)
    return text


def _numbered(texts: Iterable[str], prefix: str) -> dict[str, str]:
    return {text: f"{prefix}{i}" for i, text in enumerate(dict.fromkeys(texts), 1)}
