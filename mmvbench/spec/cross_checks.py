"""Checks that a study's figures and claims speak of solvers and settings that it has."""

from collections.abc import Collection, Iterable
from typing import Any

from mmvbench.errors import InputError
from mmvbench.files.metrics import METRICS, Metric, Needs, metric_names
from mmvbench.files.results import setting_text
from mmvbench.schema import Place, SchemaError, spelled
from mmvbench.spec.load import at
from mmvbench.spec.model import Claim, Figure, Study

_NEEDED_AXES = {"sweep": ("x",), "phase": ("x", "y")}


def with_checked_references(study: Study) -> Study:
    """The study with those names respelled. Its sweep and solvers must be resolved already."""
    claims, figures = [], []
    for i, claim in enumerate(study.claims):
        with at("claims", i):
            claims.append(_claim(claim, study))
    for i, figure in enumerate(study.figures or []):
        with at("figures", i):
            figures.append(_figure(figure, study))
    checked = None if study.figures is None else figures
    return study.model_copy(update={"claims": claims, "figures": checked})


def check_measured(study: Study, measured: Collection[str]) -> None:
    """Refuse a figure or a claim about something that the problem does not let us measure."""
    available = list(measured)
    if study.score and "success_rate" not in available:  # a score defines success without X
        available.append("success_rate")
    wanted: dict[Place, str | None] = {}
    for i, claim in enumerate(study.claims):
        wanted["claims", i] = claim.metric
    for i, figure in enumerate(study.figures or []):
        wanted["figures", i] = _metric_needed_by(figure)
    wanted["score",] = study.score
    for place, name in wanted.items():
        if name and name not in available:
            needed = _requirement(METRICS[name])
            raise SchemaError(f"needs {needed}; here there is only {', '.join(available)}", place)


def _metric_needed_by(figure: Figure) -> str | None:
    """None if it draws whichever error there is."""
    if figure.kind in ("sweep", "comparison"):
        return figure.y
    return {"phase": "success_rate", "video": "psnr"}.get(figure.kind)


def _requirement(metric: Metric) -> str:
    """What a problem must be or know to have this metric, in words."""
    parts = []
    if metric.kinds:
        parts.append(" or ".join(f"`kind: {kind}`" for kind in metric.kinds))
    if metric.needs is not Needs.NOTHING:
        parts.append(metric.needs.value)
    return " and ".join(parts)


def _one_of(what: str, name: str, choices: Iterable[str], key: str) -> str:
    choices = list(choices)
    found = spelled(name, choices)
    if found not in choices:
        listing = ", ".join(choices) or "none"
        raise SchemaError(f"unknown {what} {name!r}; this study has: {listing}", (key,))
    return found


def _setting(study: Study, key: str, field: str, values: Iterable[Any]) -> tuple[str, list[str]]:
    field = _one_of("swept field", field, study.sweep, key)
    swept = [setting_text(value) for value in study.sweep[field]]
    return field, [_one_of(f"value of {field}", setting_text(v), swept, key) for v in values]


def _where(where: dict[str, Any], study: Study) -> dict[str, str]:
    settings = (_setting(study, "where", field, [value]) for field, value in where.items())
    return {field: value for field, (value,) in settings}


def _claim(claim: Claim, study: Study) -> Claim:
    labels = [entry["label"] for entry in study.solvers]
    readings = [reading.name for reading in study.readings]
    between = (_setting(study, "between", *item) for item in claim.between.items())
    solver = _one_of("solver", claim.solver, labels, "solver")
    versus = [_one_of("solver", name, labels, "versus") for name in claim.versus]
    reported = {_one_of("solver", s, labels, "reported"): v for s, v in claim.reported.items()}
    if reported and reported.keys() != {solver, *versus}:
        reason = f"needs a figure for each of {', '.join([solver, *versus])}, and for no other"
        raise SchemaError(reason, ("reported",))
    return claim.model_copy(
        update={
            "solver": solver,
            "versus": versus,
            "reported": reported,
            "not_under": [_one_of("reading", r, readings, "not_under") for r in claim.not_under],
            "between": {field: tuple(values) for field, values in between},
            "slope": claim.slope and _sizes(claim.slope, claim, study),
            "where": _where(claim.where, study),
        }
    )


def _sizes(field: str, claim: Claim, study: Study) -> str:
    field = _one_of("swept field", field, study.sweep, "slope")
    sizes = set(study.sweep[field])
    are_positive = all(type(size) in (int, float) and size > 0 for size in sizes)
    if len(sizes) < 2 or not are_positive or field in _where(claim.where, study):
        reason = f"needs several positive numbers for {field}, and no `where` that fixes it"
        raise SchemaError(reason, ("slope",))
    return field


def _figure(figure: Figure, study: Study) -> Figure:
    swept = list(study.sweep)
    numeric = [key for key in swept if all(type(v) in (int, float) for v in study.sweep[key])]
    metrics = metric_names(lambda metric: metric.is_drawable)
    by_kind: dict[str, dict[str, Iterable[str]]] = {
        "curves": {"x": ["seconds", "iteration"], "lines": swept},
        "sweep": {"x": swept, "y": metrics, "lines": swept},
        "comparison": {"y": metrics},
        "phase": {"x": numeric, "y": numeric},
        "video": {},
    }
    choices = by_kind[figure.kind]
    update: dict[str, Any] = {"where": _where(figure.where, study)}
    for key in ("x", "y", "lines"):
        name = getattr(figure, key)
        if name is not None:
            if key not in choices:
                raise SchemaError(f"means nothing in a {figure.kind} figure; remove it", (key,))
            update[key] = _one_of("choice", name, choices[key], key)
    for key in _NEEDED_AXES.get(figure.kind, ()):
        if key not in update:
            raise InputError(f"a {figure.kind} figure needs `{key}`, one of the swept fields")
    if figure.kind == "phase" and update["x"] == update["y"]:
        raise InputError("a phase figure needs two different fields for `x` and `y`")
    return figure.model_copy(update=update)
