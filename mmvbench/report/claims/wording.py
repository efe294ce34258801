"""What a claim states and what was measured, as two short phrases that stand side by side."""

from collections.abc import Callable, Collection, Iterator, Mapping
from math import floor, log10
from typing import NamedTuple

from mmvbench.files.metrics import METRICS
from mmvbench.report.claims.samples import Case, noun
from mmvbench.report.folder import describe
from mmvbench.report.measures import NEARLY_INFINITE
from mmvbench.spec.model import Claim


class _Words(NamedTuple):
    """For a ratio below 1, near 1 and above 1."""

    lower: str
    same: str
    higher: str


_OF_ERRORS = _Words("more accurate", "as accurate", "less accurate")
_OF_RATIOS = _Words("smaller", "the same", "larger")
_SAME_WITHIN = 1.05
"""For a claim of a value, a ratio within this factor of 1 reads as "the same"."""
_TIED_WITHIN = 1.005
"""Likewise for a claim of an order, in which a small difference decides."""
_ENDLESS = NEARLY_INFINITE**0.5  # a value, or a ratio, with an infinity in it lies above this


def times(factor: float) -> str:
    """To two digits."""
    if factor >= 1e6:
        return "over a million"
    digits = 2 if _TIED_WITHIN <= factor < _SAME_WITHIN else 1 - floor(log10(factor))
    return f"{round(factor, digits):,.{max(digits, 0)}f}".removesuffix(".0")


def number(value: float) -> str:
    if value > _ENDLESS:
        return "infinite"
    return f"{value:,.0f}" if 99 < value < 1e6 else f"{value:.2g}".replace("e-0", "e-")


def figure(value: float) -> str:
    """To three digits. A ratio to an infinite value is 0."""
    if value > _ENDLESS:
        return "inf"
    return "0" if abs(value) < 1 / _ENDLESS else f"{value:.3g}"


def stated(claim: Claim) -> str:
    words = _words(claim)
    if claim.reported:
        ratios = [claim.reported_ratio(rival) for rival in claim.versus]
        return _stated_ratios(claim, ratios)
    if claim.value is None:
        return words.lower if claim.expect == "lower" else words.higher
    if claim.slope:
        return f"exponent {claim.value:g}"
    if not claim.is_ratio:
        unit = " s" if claim.is_on_time else ""
        return f"{noun(claim)} {number(claim.value)}{unit}"
    return _stated_ratios(claim, [claim.value])


def _stated_ratios(claim: Claim, ratios: list[float]) -> str:
    factors: dict[str, list[float]] = {}
    for ratio in ratios:
        side, factor = _side(claim, ratio)
        factors.setdefault(side, []).append(factor)
    phrases = [
        "about the same" if side == _words(claim).same else f"{span(own, times)} times {side}"
        for side, own in factors.items()
    ]
    return "; ".join(phrases)


def measured(claim: Claim, medians: Mapping[Case, float], success_below: float) -> str:
    """`medians` holds the value or the ratio for each case that the claim covers."""
    if not medians:
        return "not measured"
    if claim.is_ratio:
        return _measured_ratios(claim, medians, success_below)
    if claim.slope:
        return f"exponent {span(medians.values(), '{:.2f}'.format)}"
    text = span(medians.values(), number)
    has_unit = claim.is_on_time and text[-1].isdigit()  # "infinite" has none
    return f"{text} s" if has_unit else text


def span(values: Collection[float], spell: Callable[[float], str]) -> str:
    """From the least to the greatest, or one of them if they read the same."""
    least, greatest = spell(min(values)), spell(max(values))
    return least if least == greatest else f"{least} to {greatest}"


def _measured_ratios(claim: Claim, medians: Mapping[Case, float], success_below: float) -> str:
    """A phrase for each outcome, with the rivals and the settings that have it."""
    outcomes = dict[str, dict[Case, float]]()
    for case, ratio in medians.items():
        side, factor = _side(claim, ratio)
        if claim.metric == "seconds_to_success" and not (claim.versus and claim.between):
            side = _who_succeeds(claim, case, ratio, success_below) or side
        outcomes.setdefault(side, {})[case] = factor
    phrases = []
    every = dict.fromkeys(case.setting for case in medians)
    for side, factors in outcomes.items():
        for rivals, settings in _rivals_alike(factors):
            own = [factor for case, factor in factors.items() if case.rival in rivals]
            phrase = _comparison(claim, side, own, rivals) if side in _words(claim) else side
            if others := every.keys() - settings:
                cases = named_cases(settings, others)
                phrase += f" ({cases.removeprefix('at ')})" if claim.between else f" {cases}"
            phrases.append(phrase)
    return "; ".join(phrases)


def _rivals_alike(cases: Collection[Case]) -> Iterator[tuple[list[str], tuple[str, ...]]]:
    """The rivals that occur with the same settings, and those settings."""
    groups: dict[tuple[str, ...], list[str]] = {}
    for rival in dict.fromkeys(case.rival for case in cases):
        groups.setdefault(tuple(c.setting for c in cases if c.rival == rival), []).append(rival)
    return ((rivals, settings) for settings, rivals in groups.items())


def named_cases(cases: Collection[str], others: Collection[str]) -> str:
    """As "at k = 5" if they alone share that, "except at k = 5" if the others do, or as a list."""
    for preposition, these, those in (("at", cases, others), ("except at", others, cases)):
        parts = [case.split(", ") for case in these]
        common = [part for part in parts[0] if all(part in other for other in parts)]
        if common and not any(set(common) <= set(other.split(", ")) for other in those):
            return f"{preposition} {', '.join(common)}"
    return "at " + listed([f"({case})" if ", " in case else case for case in cases])


def _words(claim: Claim) -> _Words:
    metric = METRICS[claim.metric]
    if claim.versus and claim.between:
        return _OF_RATIOS
    if metric.comparatives:
        return _Words(*metric.comparatives)
    if metric.is_error:
        return _OF_ERRORS
    return _Words(f"lower {noun(claim)}", f"the same {noun(claim)}", f"higher {noun(claim)}")


def _side(claim: Claim, ratio: float) -> tuple[str, float]:
    """The words for the side of 1 on which the ratio lies, and by what factor."""
    words = _words(claim)
    factor = max(ratio, 1 / max(ratio, 1 / NEARLY_INFINITE))
    if factor < (_TIED_WITHIN if claim.expect else _SAME_WITHIN):
        return words.same, factor
    return words.lower if ratio < 1 else words.higher, factor


def _comparison(claim: Claim, side: str, factors: list[float], rivals: list[str]) -> str:
    named = listed(list(map(_quoted, rivals)))
    if side == _words(claim).same:
        phrase, than = side, "as"
    else:
        phrase, than = f"{span(factors, times)} times {side}", "than"
    if not claim.change:
        return f"{phrase} {than} {named}"
    field, first, second = claim.change
    subject = f"the ratio to {named} is " if named else ""
    return f"{subject}{phrase} at {describe({field: second})} {than} at {first}"


def _who_succeeds(claim: Claim, case: Case, ratio: float, success_below: float) -> str | None:
    """For a ratio of times to success, unless both are finite. Only infinite ones are equal."""
    if ratio != 1 and 1 / _ENDLESS < ratio < _ENDLESS:
        return None
    target = f"an error of {_exponent_form(success_below)}"
    if claim.change:
        field, first, second = claim.change
        at = f"only at {describe({field: second if ratio < 1 else first})}"
        return f"it reaches {target} {'at neither setting' if ratio == 1 else at}"
    own, rival = _quoted(claim.solver), _quoted(case.rival)
    if ratio == 1:
        return f"neither {own} nor {rival} reaches {target}"
    winner, loser = (own, rival) if ratio < 1 else (rival, own)
    text = f"only {winner} reaches {target}"
    return f"{text}, not {loser}" if len(claim.versus) > 1 else text


def _exponent_form(value: float) -> str:
    return number(value) if value >= 0.01 else f"{value:.1e}".replace(".0", "").replace("e-0", "e-")


def _quoted(label: str) -> str:
    return f'"{label}"' if " " in label else label


def listed(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
