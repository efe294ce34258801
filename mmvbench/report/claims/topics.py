"""Gathers the verdicts on many claims into a few findings."""

from collections.abc import Iterable
from typing import NamedTuple

from mmvbench.report.claims.verdicts import (
    DEPENDS,
    INCONCLUSIVE,
    MORE_ACCURATE,
    NOT_REPRODUCED,
    REPRODUCED,
    ClaimVerdict,
)

HOLDS, IN_PART, FAILS, OPEN = "holds", "holds in part", "does not hold", "undecided"
_ORDER = (HOLDS, DEPENDS, IN_PART, FAILS, OPEN)

_FEW = 0.25
"""A topic does not hold if no more than this share of its decided claims do under any reading."""


class Topic(NamedTuple):
    topic: str
    outcome: str
    verdicts: list[ClaimVerdict]

    @property
    def headlines(self) -> list[ClaimVerdict]:
        return [verdict for verdict in self.verdicts if verdict.headline]

    @property
    def tally(self) -> str:
        return tally(self.verdicts)

    @property
    def held(self) -> int:
        return _held(self.verdicts)


def findings(verdicts: list[ClaimVerdict]) -> list[Topic]:
    """One for each `topic`, those that hold first."""
    topics = dict.fromkeys(verdict.topic for verdict in verdicts if verdict.topic)
    found = [_finding(topic, [v for v in verdicts if v.topic == topic]) for topic in topics]
    return sorted(found, key=lambda finding: _ORDER.index(finding.outcome))


def _finding(topic: str, verdicts: list[ClaimVerdict]) -> Topic:
    held = _held(verdicts)
    depending = sum(v.outcome == DEPENDS and not _holds(v) for v in verdicts)
    missed = sum(v.outcome == NOT_REPRODUCED for v in verdicts)
    if missed and held + depending <= _FEW * (held + depending + missed):
        outcome = FAILS
    elif missed and held:
        outcome = IN_PART
    elif depending:
        outcome = DEPENDS
    else:
        outcome = HOLDS if 2 * held >= len(verdicts) else OPEN
    return Topic(topic, outcome, verdicts)


def _held(verdicts: list[ClaimVerdict]) -> int:
    return sum(map(_holds, verdicts))


def _holds(verdict: ClaimVerdict) -> bool:
    """Also where one reading meets the paper's error, and another does better still."""
    outcomes = {verdict.outcome}
    if verdict.outcome == DEPENDS:
        outcomes = {reading.verdict.outcome for reading in verdict.by_reading} - {INCONCLUSIVE}
    return outcomes <= {REPRODUCED, MORE_ACCURATE}


def tally(verdicts: Iterable[ClaimVerdict]) -> str:
    outcomes = [verdict.outcome for verdict in verdicts]
    words = {
        MORE_ACCURATE: "where ours is more accurate",
        DEPENDS: "depending on the reading",
    }
    order = dict.fromkeys([REPRODUCED, MORE_ACCURATE, DEPENDS, NOT_REPRODUCED, *outcomes])
    return ", ".join(f"{outcomes.count(o)} {words.get(o, o)}" for o in order if o in outcomes)


def by_cause(verdicts: Iterable[ClaimVerdict]) -> list[list[ClaimVerdict]]:
    """Claims that miss for one reason are one group. Every other claim is a group of its own."""
    groups: dict[object, list[ClaimVerdict]] = {}
    for i, verdict in enumerate(verdicts):
        key = (verdict.cause, verdict.outcome, verdict.holds_under) if verdict.cause else i
        groups.setdefault(key, []).append(verdict)
    return list(groups.values())
