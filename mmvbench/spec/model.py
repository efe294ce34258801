"""The keys of a spec. Problems and solver options are checked when the run is planned."""

import unicodedata
from math import ceil, nan
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from mmvbench.files.metrics import METRICS, Score, metric_names
from mmvbench.files.results import FIRST_READING
from mmvbench.schema import Count, Listed, Positive, Schema, SchemaError


def _one_line(text: str) -> str:
    if any(unicodedata.category(character) in ("Cc", "Cs") for character in text):
        raise ValueError("must be one line of text, without control characters")
    return text


def _single(value: Any) -> Any:
    if not (value is None or isinstance(value, int | float | str)):
        raise ValueError(f"should be a number or a word, not {value!r:.40}")
    return _one_line(value) if isinstance(value, str) else value


Name = Annotated[str, Field(min_length=1, max_length=200), AfterValidator(_one_line)]
Prose = Annotated[
    str, Field(max_length=2000), AfterValidator(lambda s: _one_line(" ".join(s.split())))
]
Value = Annotated[Any, AfterValidator(_single)]
Values = Annotated[list[Value], Field(min_length=1), Listed]

if TYPE_CHECKING:  # a type checker cannot follow a Literal that is built from a table
    ClaimMetric = str
else:
    # In two parts, so that a refusal names the metrics of figures first.
    _ALSO_DRAWN = tuple(metric_names(lambda m: m.is_claimable and m.is_drawable))
    _ONLY_CLAIMED = tuple(metric_names(lambda m: m.is_claimable and not m.is_drawable))
    ClaimMetric = Literal[_ALSO_DRAWN] | Literal[_ONLY_CLAIMED]

FEWEST_FOR_A_VERDICT = 6
"""Fewer trials give a median no 95% interval: all five lie on one side of it 1 time in 16."""

_TUNING_SEEDS = 2**128  # apart from any seed that a person would score on


class Figure(Schema):
    """Swept fields that a figure does not use, or fix with `where`, become its panels."""

    kind: Literal["curves", "sweep", "comparison", "phase", "video"] = "curves"
    name: Name | None = None
    title: Prose = ""
    where: dict[str, Value] = Field(default_factory=dict)
    x: str | None = None
    y: str | None = None
    lines: str | None = None
    log_x: bool | None = None
    xlabel: Prose | None = None
    ylabel: Prose | None = None
    average: Literal["median", "mean"] | None = None
    iterations: Literal["carry", "common"] = "carry"


class Claim(Schema):
    """A statement about the median of a metric, or of a ratio of it.

    `versus` divides by another solver's, and `between` divides one setting's by another's.
    With `slope`, the statement is about the exponent p in metric = c x^p, over the swept field x.
    """

    says: Prose
    source: Prose = ""
    metric: ClaimMetric = "rel_error"
    solver: Name
    versus: Annotated[list[Name], Listed] = Field(default_factory=list)
    between: Annotated[dict[str, tuple[Value, Value]], Field(max_length=1)] = Field(
        default_factory=dict
    )
    slope: str | None = None
    where: dict[str, Value] = Field(default_factory=dict)
    expect: Literal["lower", "higher"] | None = None
    value: Positive | None = None
    reported: dict[str, Positive] = Field(default_factory=dict)
    """In place of `value`, a figure for the solver and for each rival. Their ratios are judged."""
    factor: Annotated[float, Field(gt=1)] | None = None
    topic: Prose = ""
    """The broader statement that this claim is evidence for."""
    headline: bool = False
    because: Prose = ""
    """Why it misses. It is shown only if it does."""
    remark: Prose = ""
    """What a reader should know beside the verdict, whichever it is."""
    hindsight: Annotated[list[Prose], Listed] = Field(default_factory=list)
    """The choices behind this claim that were made after seeing results."""
    single_run: bool = False
    not_under: Annotated[list[Name], Listed] = Field(default_factory=list)
    """The further readings under which it has no meaning."""

    @property
    def is_ratio(self) -> bool:
        return bool(self.versus or self.between) and not self.slope

    @property
    def change(self) -> tuple[str, Any, Any] | None:
        """The field of `between`, and its first and second value."""
        return next(((field, *values) for field, values in self.between.items()), None)

    @property
    def is_on_time(self) -> bool:
        return METRICS[self.metric].is_time

    def reported_ratio(self, rival: str) -> float:
        return self.reported[self.solver] / self.reported[rival]

    def against(self, rival: str) -> Self:
        """The claim on one of its rivals, with the ratio of their reported figures as `value`."""
        if not self.reported:
            return self
        value = self.reported_ratio(rival)
        return self.model_copy(update={"versus": [rival], "value": value, "reported": {}})

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.reported:
            others = (self.value, self.expect, self.between, self.slope, self.single_run)
            if not (self.versus and self.factor) or any(others):
                raise ValueError("`reported` goes with `versus` and `factor`, and no other test")
            return self
        if (self.expect is None) == (self.value is None):
            raise ValueError("give either `value` with `factor`, or `expect`")
        if (self.value is None) != (self.factor is None):
            raise ValueError("`value` and its tolerance `factor` go together")
        if self.single_run and self.value is None:
            raise ValueError("`single_run` needs the `value` that the run gave")
        if self.slope and (self.value is None or self.between or self.single_run):
            raise ValueError("`slope` needs a `value`, and neither `between` nor `single_run`")
        if self.expect and not (self.versus or self.between):
            raise ValueError("`expect` needs something to compare with: `versus` or `between`")
        return self


class Reading(Schema):
    """Another way to read what a study's source leaves open. The claims are judged under each."""

    name: Name
    about: Prose = ""
    """Why it is plausible."""
    hindsight: bool = False
    """Whether it was chosen after seeing results."""
    trials: Count | None = None
    """At most the study's, which is the default."""
    problem: dict[str, Any] = Field(default_factory=dict)
    options: dict[str, Any] = Field(default_factory=dict)
    """For all the solvers that have them."""
    solvers: dict[str, dict[str, Any]] = Field(default_factory=dict)
    """Options, or `estimate_k`, for single solvers, by their labels."""


class Study(Schema):
    """One problem, one sweep and one set of solvers."""

    name: Name
    title: Prose = ""
    about: Prose = ""
    """An introduction for the report."""
    seed: Annotated[int, Field(ge=0)] = 0
    trials: Count = 50
    timeout: Annotated[float, Field(ge=1e-3, le=1e7)] | None = None
    tuning_trials: Count | None = None
    score: Score | None = None
    """Naming one makes the study part of the standing."""
    success_below: Positive = 1e-4
    estimate_k: bool = False
    nonnegative: bool = Field(default=False, exclude=True)
    """For the solvers that take it. A result folder records it in their entries alone."""
    problem: dict[str, Any] = Field(default_factory=dict)
    sweep: dict[str, Values] = Field(default_factory=dict)
    solvers: Annotated[list[Any], Listed] = Field(default_factory=list)
    figures: list[Figure] | None = None
    claims: list[Claim] = Field(default_factory=list)
    readings: list[Reading] = Field(default_factory=list)
    """The further ones. The study as it is written is the first."""

    @field_validator("readings")
    @classmethod
    def _have_their_own_names(cls, readings: list[Reading]) -> list[Reading]:
        taken = set()
        for i, reading in enumerate(readings):
            name = " ".join(reading.name.split()).casefold()
            if not name:
                raise SchemaError("is blank; give the reading a name", (i, "name"))
            if name == FIRST_READING:
                raise SchemaError("stands for the study as written; choose another", (i, "name"))
            if name in taken:
                reason = f"{reading.name!r} is given twice; give each reading its own name"
                raise SchemaError(reason, (i, "name"))
            taken.add(name)
        return readings

    def succeeds(self, measures: Any) -> Any:
        """For the measures of one run, or for a table of them."""
        value = measures.get(self.score or "rel_error", nan)
        if self.score == "exact_support":
            return value == 1
        if self.score == "source_distance":
            return (value <= self.success_below) & (measures.get("count_error", nan) == 0)
        return value < self.success_below

    def for_tuning(self) -> Self:
        trials = self.tuning_trials or ceil(self.trials / 5)
        return self.model_copy(update={"seed": self.seed + _TUNING_SEEDS, "trials": trials})


class TopLevel(Study):
    format: Literal[1, 2, 3, 4] = 4
    studies: list[dict[str, Any]] = Field(default_factory=list)


class SolverEntry(Schema):
    """The keys of an entry under `solvers:` that are not options of the solver."""

    name: Name
    label: Name | None = None
    estimate_k: bool | None = None
    normalize: bool = True
    positions: bool = True
    nonnegative: bool | None = None
    tune: Annotated[list[dict[str, Values]], Listed] = Field(default_factory=list)
