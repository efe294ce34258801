"""The standing in one column of print: on each problem, a solver beside the best other."""

import textwrap
from collections.abc import Iterator

from mmvbench.report.figures.layout import COLUMN, legend_below, new_figure, plain
from mmvbench.report.figures.looks import Style
from mmvbench.report.figures.request import Drawing
from mmvbench.report.ranking.standing import Contest, trials_in
from mmvbench.report.summary import wilson_interval

_MOST_PROBLEMS = 30  # in one figure
_BEST_OTHER: Style = {"color": "0.35", "marker": "s", "markerfacecolor": "white", "linestyle": ""}


def draw_beside_best_other(contests: list[Contest], styles: dict[str, Style]) -> Iterator[Drawing]:
    """For each of the solvers that have these styles."""
    pages = []
    for solver in styles:
        ran = [c for c in contests if solver in c.runs and c.rival_of(solver) and c.has_successes]
        pages += [(solver, ran[i : i + _MOST_PROBLEMS]) for i in range(0, len(ran), _MOST_PROBLEMS)]
    for page, (solver, shown) in enumerate(pages, 1):
        style = {"color": styles[solver]["color"], "marker": "o", "linestyle": ""}
        name = "standing" if page == 1 else f"standing-{page}"
        yield _success_rates(name, shown, solver, style)


def _success_rates(name: str, contests: list[Contest], solver: str, style: Style) -> Drawing:
    title = f"{solver} beside the best other solver on each problem"
    figure = new_figure(title, 0.55 + 0.17 * len(contests), COLUMN)
    ax = figure.subplots()
    for row, contest in enumerate(contests):
        rival = str(contest.rival_of(solver))
        for who, look, y in ((solver, style, row - 0.15), (rival, _BEST_OTHER, row + 0.15)):
            successes = contest.runs[who]["success"]
            interval = wilson_interval(int(successes.sum()), len(successes))
            ax.plot(interval, [y, y], color=look["color"], linewidth=0.6)
            ax.plot(successes.mean(), y, **look)
    titles = [textwrap.shorten(c.title, 34, placeholder="…") for c in contests]
    ax.set_yticks(range(len(contests)), map(plain, titles))
    ax.set(xlabel="success rate", xlim=(-0.04, 1.04), ylim=(len(contests) - 0.5, -0.5))
    legend_below(figure, [(solver, style), ("best other", _BEST_OTHER)], medium=COLUMN)
    return Drawing(name, title, figure, f"{trials_in(contests)}; lines are 95% intervals")
