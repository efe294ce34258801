"""A collection's finished run, which the same command need not plan and judge again.

Only a collection on its own is remembered. Its specs read no files and run no plugins, so the
package, the libraries and the flags settle all that it writes.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from mmvbench.cli.collection import SpecCollection
from mmvbench.cli.exits import unless_the_pipe_is_closed
from mmvbench.cli.results import announce_report
from mmvbench.cli.stamp import Stamp
from mmvbench.cli.terminal import Briefing
from mmvbench.cli.theory_figure import FIGURE, TABLES
from mmvbench.files.results import file_digest
from mmvbench.spec import load

if TYPE_CHECKING:
    from mmvbench.runner.planning.cells import Plan


class FinishedRun:
    def __init__(
        self, collection: SpecCollection, parent: Path, report: Path, overrides: Mapping[str, int]
    ) -> None:
        outputs = [report, *(parent / name for name in collection.specs)]
        if collection.has_theory:
            outputs += [parent / FIGURE, parent / TABLES]
        specs = [file_digest(load.bundled_specs()[name]) for name in collection.specs]
        self._report = report
        self._stamp = Stamp(parent, Path(collection.report).stem, outputs, [specs, dict(overrides)])

    def remember(self, plans: "list[Plan]", briefing: Briefing) -> None:
        runs = {
            plan.spec.name: sum(len(point.cells) * point.study.trials for point in plan.points)
            for plan in plans
        }
        self._stamp.write({"runs": runs, "briefing": briefing._asdict()})

    def repeat(self) -> bool:
        """Print what the run would, if it has nothing to do. Returns whether that is so."""
        notes = self._stamp.recall()
        if notes is None:
            return False
        with unless_the_pipe_is_closed():
            for name, runs in notes["runs"].items():
                typer.echo(f"{name}: 0 solver runs to do, {runs} reused")
        announce_report(self._report, Briefing(**notes["briefing"]))
        return True
