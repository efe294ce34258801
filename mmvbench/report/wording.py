"""What a claim states and what was measured, as two short phrases that stand side by side."""

from collections.abc import Collection, Mapping
from math import floor, log10
from typing import NamedTuple

from mmvbench.report.folder import describe
from mmvbench.report.samples import noun
from mmvbench.spec.model import Claim


class _Words(NamedTuple):
    """For a ratio below 1, near 1 and above 1."""

    lower: str
    same: str
    higher: str


_OF_ERRORS = _Words("more accurate", "as accurate", "less accurate")
_OF_RATIOS = _Words("smaller ratio", "the same ratio", "larger ratio")
_WORDS = {
    "seconds": _Words("faster", "the same time", "slower"),
    "seconds_to_success": _Words("sooner", "the same time", "later"),
    "iterations": _Words("fewer iterations", "as many iterations", "more iterations"),
    "psnr": _Words("lower PSNR", "the same PSNR", "higher PSNR"),
}
_SAME_WITHIN = 1.05
_NEVER = 1e200  # a ratio in which one time is infinite


def times(factor: float) -> str:
    """To two digits."""
    if factor >= 1e6:
        return "over a million"
    digits = 1 - floor(log10(factor))
    return f"{round(factor, digits):,.{max(digits, 0)}f}".removesuffix(".0")


def number(value: float) -> str:
    return f"{value:.2g}".replace("e-0", "e-") if value < 100 else f"{value:,.0f}"


def stated(claim: Claim) -> str:
    words = _words(claim)
    if claim.value is None:
        return words.lower if claim.expect == "lower" else words.higher
    if claim.slope:
        return f"exponent {claim.value:g}"
    if not claim.is_ratio:
        return f"{noun(claim)} {number(claim.value)}"
    side, factor = _side(claim.value, words)
    return "about the same" if side == words.same else f"{times(factor)} times {side}"


def measured(claim: Claim, medians: Mapping[str, float], success_below: float) -> str:
    """`medians` holds the value or the ratio for each rival or setting that the claim covers."""
    if not medians:
        return "not measured"
    if not claim.is_ratio:
        spell = "{:.2f}".format if claim.slope else number
        ends = dict.fromkeys(spell(end(medians.values())) for end in (min, max))
        return "exponent " * bool(claim.slope) + " to ".join(ends)
    words, outcomes = _words(claim), dict[str, dict[str, float]]()
    for case, ratio in medians.items():
        side, factor = _side(ratio, words)
        if claim.metric == "seconds_to_success" and (ratio == 1 or factor > _NEVER):
            side = _who_succeeds(claim, ratio, f"an error of {_exponent_form(success_below)}")
        outcomes.setdefault(side, {})[case] = factor
    phrases = []
    for side, factors in outcomes.items():
        phrase = _comparison(claim, side, factors) if side in words else side
        if len(outcomes) > 1 and not (side in words and len(claim.versus) > 1):
            cases = named_cases(factors, medians.keys() - factors.keys())
            phrase += f" ({cases.removeprefix('at ')})" if claim.between else f" {cases}"
        phrases.append(phrase)
    return "; ".join(phrases)


def named_cases(cases: Collection[str], others: Collection[str]) -> str:
    """By a setting that sets them apart from the others, or the others from them, if one does."""
    for preposition, these, those in (("at", cases, others), ("except at", others, cases)):
        parts = [case.split(", ") for case in these]
        common = [part for part in parts[0] if all(part in other for other in parts)]
        if common and not any(set(common) <= set(other.split(", ")) for other in those):
            return f"{preposition} {', '.join(common)}"
    return "at " + _listed([f"({case})" if ", " in case else case for case in cases])


def _words(claim: Claim) -> _Words:
    return _OF_RATIOS if claim.versus and claim.between else _WORDS.get(claim.metric, _OF_ERRORS)


def _side(ratio: float, words: _Words) -> tuple[str, float]:
    factor = max(ratio, 1 / max(ratio, 1e-300))
    side = words.same if factor < _SAME_WITHIN else words.lower if ratio < 1 else words.higher
    return side, factor


def _comparison(claim: Claim, side: str, factors: Mapping[str, float]) -> str:
    phrase, than = side, "as"
    if side != _words(claim).same:
        span = dict.fromkeys(times(end(factors.values())) for end in (min, max))
        phrase, than = f"{' to '.join(span)} times {side}", "than"
    for field, (first, second) in claim.between.items():
        return f"{phrase} at {describe({field: second})} {than} at {first}"
    rivals = list(factors) if len(claim.versus) > 1 else [_quoted(claim.versus[0])]
    return f"{phrase} {than} {_listed(rivals)}"


def _who_succeeds(claim: Claim, ratio: float, target: str) -> str:
    """Two times that are exactly equal are both infinite."""
    if ratio == 1:
        return f"neither reaches {target}"
    for field, values in claim.between.items():
        return f"it reaches {target} only at {describe({field: values[ratio < 1]})}"
    if ratio > 1:
        return f"{_quoted(claim.solver)} never reaches {target}"
    return f"only {_quoted(claim.solver)} reaches {target}"


def _exponent_form(value: float) -> str:
    return number(value) if value >= 0.01 else f"{value:.1e}".replace(".0", "").replace("e-0", "e-")


def _quoted(label: str) -> str:
    return f'"{label}"' if " " in label else label


def _listed(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
