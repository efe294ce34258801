"""`auto` on real measurements, beside release 1.2.0. Usage: measurements.py FOLDER_WITH_RECORDINGS

An answer is right if it has every source, and nothing false.
"""

import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from answers import Answer, Call, answers
from harness import Array, report
from release import release

import mmvbench

RELEASE = "1.2.0"
VOLCANO = range(63, 68)  # degrees: its publishers mark 65
NOTCH_REACH = 2.5  # mm along each axis, from the middle of the box that its publishers mark


class Measurement(NamedTuple):
    name: str
    A: Array
    Y: Array
    keywords: dict[str, Any]
    sources: list[set[int]]
    """For each source, the rows or groups of which any will do."""
    harmless: frozenset[int] = frozenset()
    """Those that are neither needed nor false."""

    def call(self, is_k_given: bool) -> Call:
        return self.A, self.Y, len(self.sources) if is_k_given else None, self.keywords

    def missed(self, found: set[int]) -> list[int]:
        return [sorted(rows)[len(rows) // 2] for rows in self.sources if not rows & found]

    def false(self, found: set[int]) -> list[int]:
        return sorted(found.difference(self.harmless, *self.sources))


def measurements(folder: Path) -> Iterator[Measurement]:
    def each(rows: Array) -> list[set[int]]:
        return [{row} for row in rows.tolist()]

    data = np.load(folder / "nmr.npz")
    for form in ("", "_buckets02", "_buckets04", "_perfume"):
        A, Y, truth = (data[name + form] for name in ("A", "Y", "truth"))
        yield Measurement(f"nmr{form}", A, Y, {"nonnegative": True}, each(truth))

    data = np.load(folder / "tides.npz")
    tides = frozenset(j for j, name in enumerate(data["names"]) if not name.startswith("decoy"))
    yield Measurement("tides", data["A"], data["Y"], {"groups": 2}, each(data["truth"]), tides)

    data = np.load(folder / "pendulum.npz")
    harmless = frozenset(data["harmless"].tolist())
    yield Measurement("pendulum", data["A"], data["Y"], {}, each(data["truth"]), harmless)

    data = np.load(folder / "infrasound.npz")
    for hertz, A, Y in zip(data["hertz"], data["A"], data["Y"], strict=True):
        yield Measurement(f"infrasound, {hertz:g} Hz", A, Y, {}, [set(VOLCANO)])

    data = np.load(folder / "notch.npz")
    is_near = abs(data["positions"] - data["truth"]).max(axis=1) <= NOTCH_REACH
    notch = set(np.flatnonzero(is_near).tolist())
    yield Measurement("notch", data["A"], data["Y"], {"positions": data["positions"]}, [notch])


def listed(word: str, rows: list[int], most: int = 6) -> str:
    return "" if not rows else f"{word} {rows}" if len(rows) <= most else f"{len(rows)} {word}"


def print_table(problems: list[Measurement], by_release: dict[str, list[Answer]]) -> None:
    right, wrongly_converged = Counter[str](), Counter[str]()
    for index, problem in enumerate(problems):
        for version, given in by_release.items():
            found, sure, status, _ = given[index]
            mistakes = (
                listed("missed", problem.missed(found)),
                listed("false", problem.false(found)),
            )
            right[version] += not any(mistakes)
            wrongly_converged[version] += any(mistakes) and status == "converged"
            name = problem.name if version == "now" else ""
            outcome = "WRONG" if any(mistakes) else "right"
            notes = filter(None, [*mistakes, listed("sure and false", problem.false(sure))])
            print(f"  {name:<20}{version:<7}{outcome:<7}{status:<11}{', '.join(notes)}".rstrip())
    for version in by_release:
        print(
            f"  {version}: {right[version]} of {len(problems)} right, "
            f"{wrongly_converged[version]} wrong and converged"
        )


def airfoil(recording: Path) -> None:
    print("Airfoil, which has no known answer, with k = 4")
    data = np.load(recording)
    report("residual", mmvbench.solve(data["A"], data["Y"], 4).residual, at_most=0.7523)


def compare(folder: Path) -> None:
    problems = list(measurements(folder))
    with release(RELEASE) as past:
        for is_k_given in (True, False):
            print("With k" if is_k_given else "Without k")
            calls = [problem.call(is_k_given) for problem in problems]
            print_table(problems, {"now": answers(calls), RELEASE: answers(calls, past)})
    airfoil(folder / "airfoil.npz")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    compare(Path(sys.argv[1]))
