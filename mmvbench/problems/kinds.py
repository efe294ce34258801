"""The problem class for each `kind:`."""

from collections.abc import Mapping
from typing import Any, get_args

from mmvbench.errors import unknown
from mmvbench.problems.activity import Activity
from mmvbench.problems.base import Problem
from mmvbench.problems.evoked import Evoked
from mmvbench.problems.fast_operator import FastOperator
from mmvbench.problems.imaging import Imaging
from mmvbench.problems.instrument import Instrument
from mmvbench.problems.line_array import LineArray
from mmvbench.problems.point_sources import PointSources
from mmvbench.problems.recorded import Recorded
from mmvbench.problems.regression import Regression
from mmvbench.problems.synthetic import Linear, Logistic
from mmvbench.problems.video import Video
from mmvbench.schema import SchemaError, lookup, spelled

KINDS: dict[str, type[Problem]] = {
    kind: problem
    for problem in (
        Linear,
        Instrument,
        Regression,
        Imaging,
        Logistic,
        LineArray,
        PointSources,
        Evoked,
        Activity,
        FastOperator,
        Video,
        Recorded,
    )
    for kind in get_args(problem.model_fields["kind"].annotation)
}


def problem_class(fields: Mapping[str, Any]) -> type[Problem]:
    given = lookup(fields, "kind", "gaussian")
    kind = spelled(str(given), KINDS)
    if kind not in KINDS:
        raise SchemaError(unknown("kind of problem", given, KINDS), ("kind",))
    return KINDS[kind]
