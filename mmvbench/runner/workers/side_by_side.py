"""Spreads work that is not timed, such as drawing, over the cores once the trials have ended."""

import tempfile
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path

from loky import ProcessPoolExecutor, cpu_count

from mmvbench.runner.conditions import fair_environment
from mmvbench.runner.processes import become_worker, launching


def work_ahead(tasks: Sequence[Callable[[], object]], jobs: int | None) -> None:
    """Do the tasks in up to `jobs` processes, by default one for each core.

    This only saves time, and the caller must afterwards do whatever is missing. That is all of it
    if there is no second process to gain from, and a part of it if a process died.
    """
    count = min(cpu_count() if jobs is None else jobs, len(tasks))
    if count < 2:
        return
    with tempfile.TemporaryDirectory(prefix="mmvbench-") as scratch, launching() as context:
        start = partial(become_worker, Path(scratch), fair_environment())
        pool = ProcessPoolExecutor(count, context=context, initializer=start)
        try:
            with suppress(BrokenExecutor):
                for future in [pool.submit(task) for task in tasks]:
                    future.result()
        finally:
            pool.shutdown(kill_workers=True)
