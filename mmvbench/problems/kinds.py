"""The problem class for each `kind:`. Its fields and those of its bases are the keys of a spec.

gaussian, bernoulli, fourier, correlated   RandomMatrix, in synthetic.py, with the fields of Linear
planted                                    instrument.py, with the fields of Linear
regression                                 regression.py, with the fields of Linear
tomography, mri                            imaging.py, with the fields of Linear
logistic                                   Logistic, in synthetic.py
line_array                                 line_array.py
channel, microphones, seismic, ...         point_sources.py and geometries.py
evoked                                     evoked.py
activity                                   activity.py
mixtures                                   mixtures.py
harmonics                                  harmonics.py
operator                                   fast_operator.py
video                                      video.py
file                                       recorded.py

Linear, `line_array` and the geometries also take the faults and missing entries of faults.py.
"""

from collections.abc import Mapping
from typing import Any, get_args

from mmvbench.errors import unknown
from mmvbench.problems.activity import Activity
from mmvbench.problems.base import Problem
from mmvbench.problems.evoked import Evoked
from mmvbench.problems.fast_operator import FastOperator
from mmvbench.problems.harmonics import Harmonics
from mmvbench.problems.imaging import Imaging
from mmvbench.problems.instrument import Instrument
from mmvbench.problems.line_array import LineArray
from mmvbench.problems.mixtures import Mixtures
from mmvbench.problems.point_sources import PointSources
from mmvbench.problems.recorded import Recorded
from mmvbench.problems.regression import Regression
from mmvbench.problems.synthetic import Logistic, RandomMatrix
from mmvbench.problems.video import Video
from mmvbench.schema import SchemaError, lookup, spelled

KINDS: dict[str, type[Problem]] = {
    kind: problem
    for problem in (
        RandomMatrix,
        Instrument,
        Regression,
        Imaging,
        Logistic,
        LineArray,
        PointSources,
        Evoked,
        Activity,
        Mixtures,
        Harmonics,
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
