"""A run's deadline, and its signs of life."""

import logging
from copy import copy
from math import inf
from time import perf_counter

LOG = logging.getLogger("mmvbench")

_SECONDS_BETWEEN_SIGNS = 1.0


class Clock:
    """Started when it is made. Once a second it logs what the run is doing."""

    def __init__(self, max_seconds: float | None) -> None:
        self.start = perf_counter()
        self.activity = "solving"
        self._deadline = self.start + (max_seconds or inf)
        self._next_sign = self.start + _SECONDS_BETWEEN_SIGNS
        self._is_abandoned = False
        self._whole: Clock | None = None

    @property
    def has_run_out(self) -> bool:
        return perf_counter() >= self._deadline

    def is_up(self, iteration: int) -> bool:
        """To be asked after each iteration."""
        now, whole = perf_counter(), self._whole or self
        if now >= whole._next_sign:
            LOG.info("%.0f s: %s, iteration %d", now - self.start, self.activity, iteration)
            whole._next_sign = now + _SECONDS_BETWEEN_SIGNS
        return now >= self._deadline or whole._is_abandoned

    def share(self, fraction: float, activity: str) -> "Clock":
        """A clock for one part of the run, which gets this much of the time that is left."""
        part, now = copy(self), perf_counter()
        part.activity, part._deadline = activity, now + fraction * (self._deadline - now)
        part._whole = self
        return part

    def abandon(self) -> None:
        """End the time of all its parts."""
        self._is_abandoned = True
