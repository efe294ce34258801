"""Says a measured ratio or value as a person would."""

from collections.abc import Iterable, Mapping
from math import floor, log10

from mmvbench.report.folder import describe
from mmvbench.spec.model import Claim

NOUNS = {
    "rel_error": "error",
    "seconds": "time",
    "seconds_to_success": "time to success",
    "frame_error": "frame error",
    "psnr": "PSNR",
}

# For a ratio below 1, near 1 and above 1.
_ACCURACY = ("more accurate", "as accurate", "less accurate")
_ADJECTIVES = {
    "seconds": ("faster", "as fast", "slower"),
    "seconds_to_success": (
        "quicker to reach TARGET",
        "as quick to reach TARGET",
        "slower to reach TARGET",
    ),
    "iterations": ("fewer iterations", "as many iterations", "more iterations"),
    "psnr": ("lower in PSNR", "as high in PSNR", "higher in PSNR"),
}
_LEVEL = 1.05
_NEVER = 1e200


def times(factor: float) -> str:
    """To two digits."""
    if factor >= 1e6:
        return "over a million"
    digits = 1 - floor(log10(factor))
    return f"{round(factor, digits):,.{max(digits, 0)}f}".removesuffix(".0")


def number(value: float) -> str:
    return f"{value:.2g}".replace("e-0", "e-") if value < 100 else f"{value:,.0f}"


def in_words(claim: Claim, medians: Mapping[str, float], success_below: float) -> str:
    """`medians` holds the value or the ratio for each case that the claim covers."""
    if not medians:
        return "Not measured."
    if not (claim.versus or claim.between):
        return _value(claim, list(medians.values()))
    adjectives = _ADJECTIVES.get(claim.metric, _ACCURACY)
    if claim.versus and claim.between:
        adjectives = ("smaller", "the same", "larger")
    target, solver = f"an error of {number(success_below)}", _named(claim.solver)
    found = _comparison(medians, adjectives, are_rivals=len(claim.versus) > 1).replace(
        "TARGET", target
    )
    verb = "needs" if "iterations" in adjectives[0] else "is"
    rival = "".join(map(_named, claim.versus[:1]))
    if claim.between:
        ((field, (first, second)),) = claim.between.items()
        noun = NOUNS.get(claim.metric, claim.metric)
        subject = f"the ratio of {solver}'s {noun} to {rival}'s" if rival else solver
        return f"From {describe({field: first})} to {second}, {subject} {verb} {found}."
    if len(claim.versus) > 1:
        return f"{solver} {verb} {found}."
    paper = (
        f"; in the paper it {verb} {_comparison({'': claim.value}, adjectives)}"
        if claim.value
        else ""
    )
    if " times " in found and "(" not in found and target not in found:
        return f"{solver} {verb} {found} than {rival}{paper}."
    return f"Beside {rival}, {solver} {verb} {found}{paper}."


def named_cases(cases: Iterable[str], others: Iterable[str]) -> str:
    """By what they have in common, if that sets them apart from the others."""
    parts = [case.split(", ") for case in cases]
    common = [part for part in parts[0] if all(part in other for other in parts)]
    if common and not any(set(common) <= set(other.split(", ")) for other in others):
        return ", ".join(common)
    return "; ".join(map(", ".join, parts))


def _named(label: str) -> str:
    return f'"{label}"' if " " in label else label


def _listed(items: list[str], last: str = " and ") -> str:
    return last.join(filter(None, [", ".join(items[:-1]), items[-1]]))


def _value(claim: Claim, medians: list[float]) -> str:
    assert claim.value is not None
    ours = " to ".join(dict.fromkeys(number(value) for value in (min(medians), max(medians))))
    text = f"The {NOUNS.get(claim.metric, claim.metric)} of {_named(claim.solver)} is {ours}"
    ratio, reported = medians[0] / claim.value, f"the reported {number(claim.value)}"
    if len(medians) > 1 or ratio <= 0:
        return f"{text}, against {reported}."
    if 1 / _LEVEL < ratio < _LEVEL:
        return f"{text}, as reported."
    relation = f"{times(ratio)} times" if ratio > 1 else f"{times(1 / ratio)} times below"
    return f"{text}, {relation} {reported}."


def _comparison(
    ratios: Mapping[str, float], adjectives: tuple[str, str, str], are_rivals: bool = False
) -> str:
    """Settings are named only where they disagree."""
    sides: dict[str, dict[str, float]] = {}
    for case, ratio in ratios.items():
        factor = max(ratio, 1 / max(ratio, 1e-300))
        side = adjectives[1 if factor < _LEVEL else 0 if ratio < 1 else 2]
        if factor > _NEVER and "TARGET" in side:
            side = f"alone in {'reaching' if ratio < 1 else 'missing'} TARGET"
        sides.setdefault(side, {})[case] = factor
    phrases = []
    for side, factors in sides.items():
        span = " to ".join(dict.fromkeys(times(f(factors.values())) for f in (min, max)))
        is_graded = side in (adjectives[0], adjectives[2])
        phrase = f"{span} times {side}" if is_graded else side
        if are_rivals:
            phrase += f" {'than' if is_graded else 'as'} {_listed([*factors])}"
        elif len(sides) > 1:
            phrase += f" ({named_cases(factors, set(ratios) - set(factors))})"
        phrases.append(phrase)
    return _listed(phrases, ", and ")
