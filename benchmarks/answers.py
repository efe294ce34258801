"""What `solve` answers, in this checkout or in a past release.

The release runs this file, and is sent the data, so the problems may come from present code.
"""

import pickle
import subprocess
import sys
import warnings
from collections.abc import Iterable
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from harness import Array, one_thread
from release import Checkout

import mmvbench

SURE = 0.98  # the probability that `converged` asks of each row

Call = tuple[Array, Array, int | None, dict[str, Any]]
"""A, Y, k and the keywords."""


class Answer(NamedTuple):
    found: set[int]
    """The rows, or the groups if there are any."""
    sure: set[int]
    status: str
    seconds: float


def answers(calls: Iterable[Call], checkout: Checkout | None = None) -> list[Answer]:
    if checkout is None:
        with one_thread(), warnings.catch_warnings(action="ignore", category=UserWarning):
            return [_answer(*call) for call in calls]
    folder, environment = checkout
    reply = subprocess.check_output(
        [sys.executable, __file__], input=pickle.dumps(list(calls)), cwd=folder, env=environment
    )
    return [Answer(*fields) for fields in pickle.loads(reply)]


def _answer(A: Array, Y: Array, k: int | None, keywords: dict[str, Any]) -> Answer:
    start = perf_counter()
    result = mmvbench.solve(A, Y, k, **keywords)
    seconds = perf_counter() - start
    found = result.support if result.groups is None else result.groups
    sure = [] if result.inclusion is None else np.flatnonzero(result.inclusion >= SURE).tolist()
    return Answer(set(found.tolist()), set(sure), str(result.status), seconds)


if __name__ == "__main__":
    given = answers(pickle.load(sys.stdin.buffer))
    pickle.dump([tuple(answer) for answer in given], sys.stdout.buffer)
