"""What a plan is made of: points of a sweep, and a cell for each solver at each."""

from dataclasses import dataclass, field
from typing import NamedTuple

from mmvbench.files.results import ReadingRecord
from mmvbench.problems.base import Assets, Problem, Shape
from mmvbench.runner.jobs import Call
from mmvbench.runner.planning.entries import Entry
from mmvbench.runner.plugins import Plugin
from mmvbench.spec.load import Spec
from mmvbench.spec.model import Study


class Choice(NamedTuple):
    """A point of a tuning grid."""

    text: str
    trial_call: Call
    """The call that tries it out, on the tuning seeds."""
    call: Call


class Cell(NamedTuple):
    """One solver at one point of a sweep: a row of the summary."""

    settings: dict[str, str]
    call: Call
    choices: tuple[Choice, ...] = ()
    """The points of its tuning grids, until one of them is chosen."""
    tuned: str = ""


class Point(NamedTuple):
    """One problem of a study, and the cells that share each of its trials."""

    study: Study
    problem: Problem
    assets: Assets
    shape: Shape
    cells: list[Cell]
    axes: int = 0
    """The number of coordinates in the positions that its solvers may be given."""
    reading: str = ""
    """The further reading that it belongs to, if any. `study` is then as that reading has it."""


@dataclass
class Plan:
    spec: Spec
    plugins: list[Plugin]
    added: list[Entry]
    """The solvers that the command line adds to every study."""
    left_out: dict[tuple[str, str], str] = field(default_factory=dict)
    """Why a solver does not run in a study, by (study, label)."""
    studies: list[Study] = field(default_factory=list)
    """As resolved: every name spelled as the tables spell it."""
    points: list[Point] = field(default_factory=list)
    readings: list[ReadingRecord] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    cautions: dict[str, str] = field(default_factory=dict)
    """Warnings, one for each subject: a k that is beyond a solver, or its tuning."""
    compiled: set[type] = field(default_factory=set)
    """The number types that the compiled engine will meet."""
    has_threads: bool = False

    @property
    def skipped(self) -> list[str]:
        """The spec's studies that --only leaves out."""
        planned = {study.name for study in self.studies}
        return [study.name for study in self.spec.studies if study.name not in planned]

    def keys(self) -> set[str]:
        """The keys of all the trials that it may store."""
        keys = set()
        for point in self.points:
            for cell in point.cells:
                keys.add(cell.call.key)
                for choice in cell.choices:
                    keys |= {choice.call.key, choice.trial_call.key}
        return keys

    def points_of(self, study: Study) -> list[Point]:
        """Those of its first reading, and then those of the others."""
        return [point for point in self.points if point.study.name == study.name]
