"""Turns a MATLAB function into a solver like any other."""

import re
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import ConfigDict, model_validator

from mmvbench.algorithms.options import Options
from mmvbench.errors import InputError
from mmvbench.model.data_options import DATA_KEYWORDS
from mmvbench.model.least_squares import SharedMatrix
from mmvbench.model.loss import Structure
from mmvbench.schema import SchemaError, spelled
from mmvbench.solvers.clock import Clock
from mmvbench.solvers.custom import RESERVED, as_given, plugin_features
from mmvbench.solvers.deterministic import judged
from mmvbench.solvers.driver import Run, Task, drive
from mmvbench.solvers.matlab.octave import Octave, as_text, version
from mmvbench.solvers.matlab.source import NAME, Function
from mmvbench.solvers.result import Status
from mmvbench.solvers.solver import Solver

_RESERVED_NAMES = {*RESERVED, "tune", *DATA_KEYWORDS}


class MatlabOptions(Options):
    """A MATLAB function declares no options, so it is sent all that were set, by any name."""

    model_config = ConfigDict(extra="allow")

    @model_validator(mode="after")
    def _can_be_a_struct(self) -> Self:
        _check_fields(self.model_extra)
        return self


def _check_fields(value: Any) -> None:
    if isinstance(value, dict):
        for name in value:
            if not re.fullmatch(NAME, str(name), re.ASCII):
                reason = "is no name for a field in MATLAB; use letters, digits and _"
                if ":" in str(name):
                    reason += ", and a space after a colon"
                raise SchemaError(reason, (name,))
        value = list(value.values())
    if isinstance(value, list):
        for item in value:
            _check_fields(item)


def matlab_solver(path: Path, function: Function, octave: Octave) -> Solver:
    return Solver(
        path.stem,
        function.summary,
        partial(_run, path, function, octave),
        MatlabOptions if "options" in function.inputs else Options,
        Structure.SHARED_MATRIX,
        needs_k=function.needs_k,
        takes=plugin_features(function.real_only),
        origin=path.name,
        octave=version(),
        undeclared=tuple(name for name in function.options if name not in _RESERVED_NAMES),
    )


def _run(
    path: Path, function: Function, octave: Octave, task: Task[SharedMatrix, int | None, Options]
) -> Run:
    loss, options = task.loss, task.options
    A, Y, as_iterate = as_given(task, scaled=False)
    settings = {
        spelled(name, function.options): value
        for name, value in options
        if name in options.model_fields_set and value is not None
    }
    inputs = {"A": A, "Y": Y, "k": task.k, "options": settings}
    reply = octave.ask(
        "solve",
        name=path.stem,
        folder=str(path.parent),
        inputs=tuple(inputs[name] for name in function.inputs),
        seed=int(np.random.default_rng(task.seed).integers(2**31)),
    )
    if "returned" in reply:
        raise InputError(f"the solver returned a {as_text(reply['returned'])}; it must give X")
    x = as_iterate(reply["X"])
    status = Status.CONVERGED if np.isfinite(x.rows).all() else Status.DIVERGED
    seconds = reply["seconds"].item()
    run = drive([x], lambda _: status, loss, 1, Clock(None), task.probe, spent=seconds)
    return judged(run, task)
