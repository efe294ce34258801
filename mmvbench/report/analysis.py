"""All that is computed from a folder's trials, once for its tables, figures and page."""

from typing import NamedTuple

import pandas as pd

from mmvbench.report.claims.verdicts import ClaimVerdict, judge_claims
from mmvbench.report.folder import ResultFolder
from mmvbench.report.ranking.standing import Comparison, Contest, comparisons, contests
from mmvbench.report.summary import summarise


class Analysis(NamedTuple):
    folder: ResultFolder
    summary: pd.DataFrame
    verdicts: list[ClaimVerdict]
    contests: list[Contest]
    comparisons: list[Comparison]


def analyse(folder: ResultFolder) -> Analysis:
    ranked = contests(folder)
    compared = comparisons(folder, ranked)
    return Analysis(folder, summarise(folder), judge_claims(folder), ranked, compared)
