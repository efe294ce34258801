"""The table of metrics. Result files, specs, figures, tables, claims and checks all read it.

A new metric is a row at the end of `_ROWS`, and the code that computes it. That code puts a float
under the row's name: in `_measure` of runner/trial.py for all problems, or in `scores` of a
problem's class for the `kinds` that the row names. For example:

    Metric("worst_entry", "largest error of an entry", heading="worst", needs=Needs.TRUE_X)

Folders and references that were written before a row was added stay readable.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Literal, get_args

Format = str | Callable[[float], str]
"""Turns a value into text: a template such as "{:.1f}", or a function."""

Score = Literal["rel_error", "exact_support", "source_distance"]
"""The metrics that can decide whether a trial succeeds. `Study.succeeds` has a rule for each."""

QUANTILES = {"q10": 0.1, "q25": 0.25, "median": 0.5, "q75": 0.75, "q90": 0.9}


class Average(Enum):
    """How the trials of a cell are summed up in summary.csv."""

    MEDIAN = auto()
    """The columns NAME_mean, and NAME_q10 to NAME_q90 for the QUANTILES."""
    MEAN = auto()
    ROOT_MEAN_SQUARE = auto()
    OF_THE_CELL = auto()
    """A single trial has no value. report/summary.py computes one from a cell's other metrics."""
    NONE = auto()
    """It is in trials.csv alone."""


class Scale(Enum):
    LOG = auto()
    LOG_UNLESS_ZERO = auto()
    """Linear if a figure holds a zero, as for a source that is found on its own grid point."""
    LINEAR = auto()
    SHARE = auto()
    """Linear, from 0 to 1."""


class Needs(Enum):
    """What a problem must know for a metric. The values name it in a refusal."""

    NOTHING = ""
    TRUE_X = "the true X"
    POSITIONS = "`positions`"


@dataclass(frozen=True)
class Metric:
    name: str
    """In result files and in specs."""
    label: str
    """On an axis."""
    format: Format = "{:.3g}"
    higher_is_better: bool = False
    scale: Scale = Scale.LOG
    average: Average = Average.MEDIAN
    since: int | None = None
    """The first format of result folders with it, once it has been released."""

    # Where it is measured
    needs: Needs = Needs.NOTHING
    kinds: tuple[str, ...] = ()
    """The kinds of problem that have it. By default all that know what it needs."""

    # Where it is used
    heading: str = ""
    """Of its column in a study's table. Without one, it has no column there."""
    in_figures: bool = True
    in_claims: bool = True
    in_check: bool = True
    """Whether `mmvbench check` compares its median, where positive, or its mean if a share."""

    # What it is
    is_time: bool = False
    """In seconds. It depends on the machine, so neither it nor a verdict on it is checked."""
    is_error: bool = False
    """A claim calls less of it "more accurate", and `mmvbench check` compares it trial by trial."""
    vanishes: bool = False
    """Whether exact recovery leaves only rounding of it. Values that small count as equal."""
    bound: str = ""
    """The metric that bounds it from below, which a sweep draws beside it."""

    # Other wordings, where those above do not serve
    paper_label: str = ""
    paper_format: Format | None = None
    noun: str = ""
    """In a claim."""
    comparatives: tuple[str, str, str] | None = None
    """For a ratio below 1, near 1 and above 1. By default "lower NOUN", and so on."""
    remark: str = ""
    """Ends the note that says how the average was taken."""

    @property
    def is_optional(self) -> bool:
        """Whether a folder or a reference may be too old to have it."""
        return self.since != 1

    @property
    def is_per_trial(self) -> bool:
        return self.average is not Average.OF_THE_CELL

    @property
    def is_drawable(self) -> bool:
        """Whether a figure may have it as `y`."""
        return self.in_figures and self.average is not Average.NONE

    @property
    def is_claimable(self) -> bool:
        return self.in_claims and self.is_per_trial

    @property
    def is_for_specs(self) -> bool:
        """Whether a spec may name it anywhere."""
        return self.is_drawable or self.is_claimable or self.name in get_args(Score)

    @property
    def summary_columns(self) -> list[str]:
        if self.average is Average.MEDIAN:
            return [f"{self.name}_{statistic}" for statistic in ("mean", *QUANTILES)]
        return [] if self.average is Average.NONE else [self.name]

    @property
    def centre_column(self) -> str:
        """The column of summary.csv that holds its average."""
        return f"{self.name}_median" if self.average is Average.MEDIAN else self.name

    def text(self, value: float) -> str:
        return _formatted(value, self.format)

    def paper_text(self, value: float) -> str:
        return _formatted(value, self.paper_format or self.format)


def _formatted(value: float, format: Format) -> str:
    return format.format(value) if isinstance(format, str) else format(value)


def milliseconds(seconds: float) -> str:
    if seconds >= 0.1:
        return f"{1e3 * seconds:.0f}"
    return f"{1e3 * seconds:#.3g}".rstrip(".")


def _three_decimals(value: float) -> str:
    return f"{value:.3f}" if 0.01 <= value < 100 else f"{value:.2e}"


def _three_digits(value: float) -> str:
    if value == 0 or 0.01 <= value < 1e3:
        return f"{value:#.3g}".rstrip(".")
    return f"{value:.1e}"


def _percentage(share: float) -> str:
    return f"{100 * share:.0f}"


_ROWS = (
    Metric(
        "rel_error",
        "relative error",
        _three_decimals,
        since=1,
        needs=Needs.TRUE_X,
        heading="error",
        is_error=True,
        vanishes=True,
        paper_label="error",
        paper_format=_three_digits,
        noun="error",
    ),
    Metric(
        "residual",
        "relative residual",
        _three_decimals,
        since=1,
        heading="residual",
        is_error=True,
        vanishes=True,
        paper_format=_three_digits,
        noun="residual",
    ),
    Metric(
        "seconds",
        "running time (s)",
        milliseconds,
        since=1,
        heading="time (ms)",
        is_time=True,
        paper_label="time (ms)",
        noun="time",
        comparatives=("faster", "the same time", "slower"),
    ),
    Metric(
        "iterations",
        "iterations",
        "{:g}",
        since=1,
        heading="iter.",
        paper_format="{:.4g}",
        comparatives=("fewer iterations", "as many iterations", "more iterations"),
    ),
    Metric(
        "frame_error",
        "error of the frames",
        _three_decimals,
        since=1,
        kinds=("video",),
        heading="frame error",
        is_error=True,
        paper_format=_three_digits,
        noun="frame error",
    ),
    Metric(
        "psnr",
        "PSNR (dB)",
        "{:.1f}",
        higher_is_better=True,
        scale=Scale.LINEAR,
        since=1,
        kinds=("video",),
        heading="PSNR (dB)",
        in_check=False,
        noun="PSNR",
    ),
    Metric(
        "success_rate",
        "success rate",
        "{:.0%}",
        higher_is_better=True,
        scale=Scale.SHARE,
        average=Average.OF_THE_CELL,
        since=1,
        needs=Needs.TRUE_X,
        heading="success",
        paper_label="success (%)",
        paper_format=_percentage,
    ),
    Metric(
        "precision",
        "precision",
        "{:.2f}",
        higher_is_better=True,
        scale=Scale.SHARE,
        average=Average.MEAN,
        since=1,
        needs=Needs.TRUE_X,
        heading="precision",
        in_claims=False,
        paper_format="{:.4g}",
    ),
    Metric(
        "recall",
        "recall",
        "{:.2f}",
        higher_is_better=True,
        scale=Scale.SHARE,
        average=Average.MEAN,
        since=1,
        needs=Needs.TRUE_X,
        heading="recall",
        in_claims=False,
        paper_format="{:.4g}",
    ),
    Metric(
        "seconds_to_success",
        "time to success",
        average=Average.NONE,
        since=2,
        needs=Needs.TRUE_X,
        is_time=True,
        comparatives=("sooner", "the same time", "later"),
    ),
    Metric("count_error", "error of the count", average=Average.NONE, since=2, in_claims=False),
    Metric(
        "wrongly_converged",
        "wrongly converged",
        "{:.0f}",
        average=Average.OF_THE_CELL,
        since=2,
        heading="wrongly converged",
        in_figures=False,
    ),
    Metric(
        "source_distance",
        "distance of the worst source",
        _three_digits,
        scale=Scale.LOG_UNLESS_ZERO,
        since=2,
        needs=Needs.POSITIONS,
        in_claims=False,
        remark="no value where too few sources were found",
    ),
    Metric(
        "source_rmse",
        "RMS error of the positions",
        scale=Scale.LOG_UNLESS_ZERO,
        average=Average.ROOT_MEAN_SQUARE,
        since=3,
        needs=Needs.POSITIONS,
        heading="RMSE",
        in_claims=False,
        bound="source_bound",
        paper_format=_three_digits,
        remark="without any in which too few sources were found",
    ),
    Metric(
        "source_bound",
        "Cramér-Rao bound",
        average=Average.ROOT_MEAN_SQUARE,
        since=3,
        needs=Needs.POSITIONS,
        heading="bound",
        in_figures=False,
        in_claims=False,
    ),
    Metric(
        "nmse_db",
        "NMSE (dB)",
        "{:.1f}",
        scale=Scale.LINEAR,
        average=Average.OF_THE_CELL,
        since=3,
        needs=Needs.TRUE_X,
    ),
    Metric(
        "exact_support",
        "exact support",
        "{:.0%}",
        higher_is_better=True,
        scale=Scale.SHARE,
        average=Average.MEAN,
        since=2,
        needs=Needs.TRUE_X,
        heading="exact rows",
        in_claims=False,
        paper_label="exact rows (%)",
        paper_format=_percentage,
    ),
)
METRICS = {metric.name: metric for metric in _ROWS}


def metric_names(condition: Callable[[Metric], object]) -> list[str]:
    """Of the metrics that meet the condition, in the order of the table."""
    return [metric.name for metric in METRICS.values() if condition(metric)]


def in_order(names: Iterable[str], first: Iterable[str]) -> list[str]:
    """The names, with those in `first` ahead and in its order.

    A list with a settled order thus takes a new metric at its end, and needs no edit.
    """
    names = list(names)
    leading = [name for name in first if name in names]
    return leading + [name for name in names if name not in leading]
