"""`tune:` tries each point of a solver's grid on trials that are not scored, and keeps the best.

Each problem is tuned anew. The most successes win; then, where the support or the sources are
scored, the least error in their count; then the least error to two digits; then the first listed.
"""

from dataclasses import replace
from math import inf
from statistics import median
from typing import Any

from mmvbench.runner.planning.cells import Cell, Plan
from mmvbench.runner.storage.store import Store
from mmvbench.spec.model import Study

_ERRORS = ("rel_error", "source_distance", "frame_error", "residual")
"""Choices are compared by the first of these that the problem has."""
_ROUNDING = 1e-12
"""Errors below this count as equal."""


def tuning_plan(plan: Plan) -> Plan:
    points = []
    for point in plan.points:
        cells = [Cell(c.settings, way.trial_call) for c in point.cells for way in c.choices]
        if cells:
            points.append(point._replace(study=point.study.for_tuning(), cells=cells))
    return replace(plan, studies=[study.for_tuning() for study in plan.studies], points=points)


def choose(plan: Plan, store: Store) -> None:
    """Give each tuned cell its best choice. Times play no part, so the choice can be repeated."""
    for point in plan.points:
        study = point.study.for_tuning()
        for i, cell in enumerate(point.cells):
            if cell.choices:
                trials = [store.outcomes(way.trial_call.key, study.trials) for way in cell.choices]
                ranks = [_rank(study, [measures for measures, _ in runs]) for runs in trials]
                best = cell.choices[ranks.index(min(ranks))]
                point.cells[i] = Cell(cell.settings, best.call, tuned=best.text)


def _rank(study: Study, runs: list[dict[str, Any]]) -> tuple[float, ...]:
    """Lower is better."""

    def typical(name: str) -> float:
        return median(abs(run.get(name, inf)) for run in runs)

    successes = sum(bool(study.succeeds(run)) for run in runs)
    count = typical("count_error") if study.score not in (None, "rel_error") else 0
    error = next((e for e in map(typical, _ERRORS) if e < inf), inf)
    return -successes, count, float(f"{max(error, _ROUNDING):.2g}")
