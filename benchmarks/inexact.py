"""`auto` where A is inexact or the noise is not white down the rows, beside release 1.2.0."""

import argparse
from contextlib import ExitStack

import numpy as np
from answers import Answer, Call, answers
from harness import FIRST_SEED
from inexact_kinds import DEVELOPMENT, HELD_OUT, Case
from release import Checkout, release

SETS = {"development": DEVELOPMENT, "held-out": HELD_OUT}
RELEASE = "1.2.0"
LEGEND = """Pairs read "with k / without".
exact: % of trials with just the true rows. wrong: of the `converged` answers, those that are not.
sure: % true among the rows given 0.98 or more. ms: the median time."""

Outcome = tuple[set[int], Answer]
"""The true rows, and what was found."""
Outcomes = dict[str, list[list[Outcome]]]
"""For each solver: its trials with k and, if it can, without."""


def solved(cases: list[Case], past: Checkout | None) -> Outcomes:
    truths = [set(case.truth.tolist()) for case in cases]

    def judged(calls: list[Call], checkout: Checkout | None = None) -> list[Outcome]:
        return list(zip(truths, answers(calls, checkout), strict=True))

    with_k: list[Call] = [(A, Y, len(truth), keywords) for A, Y, truth, keywords in cases]
    without_k: list[Call] = [(A, Y, None, keywords) for A, Y, _, keywords in cases]
    outcomes = {"now": [judged(with_k), judged(without_k)]}
    if past:
        outcomes[RELEASE] = [judged(with_k, past), judged(without_k, past)]
        rival: list[Call] = [
            (A, Y, k, {"solver": "M-AP", "groups": keywords.get("groups")})
            for A, Y, k, keywords in with_k
        ]
        outcomes["M-AP"] = [judged(rival)]
    return outcomes


def figures(trials: list[Outcome]) -> tuple[str, str, str, str]:
    exact = np.array([answer.found == truth for truth, answer in trials])
    converged = np.array([answer.status == "converged" for _, answer in trials])
    sure = [row in truth for truth, answer in trials for row in answer.sure]
    return (
        f"{100 * exact.mean():.0f}",
        f"{np.sum(converged & ~exact)} of {converged.sum()}",
        f"{100 * np.mean(sure):.1f}" if sure else "-",
        f"{1000 * np.median([answer.seconds for _, answer in trials]):.0f}",
    )


def print_line(*cells: str) -> None:
    print("{:<14}{:<7}{:>11}{:>25}{:>16}{:>14}".format(*cells), flush=True)


def print_kind(name: str, outcomes: Outcomes) -> None:
    for solver, runs in outcomes.items():
        pairs = map(" / ".join, zip(*map(figures, runs), strict=True))
        print_line(name if solver == "now" else "", solver, *pairs)


def main() -> None:
    kinds = DEVELOPMENT | HELD_OUT
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"sets or kinds: {', '.join([*SETS, *kinds])}")
    parser.add_argument("--trials", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--no-rivals", action="store_true", help="run only the present `auto`")
    arguments = parser.parse_args()
    for name in sorted(set(arguments.names) - {*SETS, *kinds}):
        parser.error(f"no set or kind is called {name}")
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.trials)
    print(f"{len(seeds)} trials from seed {seeds.start}. {LEGEND}")
    print_line("", "", "exact", "wrong", "sure", "ms")
    with ExitStack() as stack:
        past = None if arguments.no_rivals else stack.enter_context(release(RELEASE))
        for name in arguments.names or SETS:
            pooled: Outcomes = {}
            for kind in SETS.get(name, [name]):
                outcomes = solved([kinds[kind](np.random.default_rng(s)) for s in seeds], past)
                print_kind(kind, outcomes)
                for solver, runs in outcomes.items():
                    so_far = pooled.get(solver, [[] for _ in runs])
                    pooled[solver] = [old + new for old, new in zip(so_far, runs, strict=True)]
            if name in SETS:
                print_kind(name.upper(), pooled)


if __name__ == "__main__":
    main()
