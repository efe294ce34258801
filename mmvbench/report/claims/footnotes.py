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
    hindsight, causes = readings(verdicts), _numbered((v.cause for v in verdicts if v.cause), "")
    rows = []
    for v in verdicts:
        claim = " ".join([v.claim, *(f"[{hindsight[reading]}]" for reading in v.readings)])
        outcome = v.outcome + " †" * v.may_reverse + (f" [{causes[v.cause]}]" if v.cause else "")
        rows.append([v.source, claim, v.reported, v.result, outcome, v.caveat])
    notes = [f"[{mark}] {cause}" for cause, mark in causes.items()]
    notes += [f"[{mark}] Chosen in hindsight. {text}" for text, mark in hindsight.items()]
    notes += [f"† {MAY_REVERSE}"] * any(verdict.may_reverse for verdict in verdicts)
    header = ["source", "claim", "paper", "ours", "verdict", "remark"]
    table = TextTable(caption, header, rows, [False] * len(header))
    return markdown(table) + "\n" * bool(notes) + "".join(f"- {markdown_text(n)}\n" for n in notes)


def _numbered(texts: Iterable[str], prefix: str) -> dict[str, str]:
    return {text: f"{prefix}{i}" for i, text in enumerate(dict.fromkeys(texts), 1)}
