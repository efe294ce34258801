"""All that is computed from a folder's trials, once for its tables, figures and page."""

from typing import NamedTuple

import pandas as pd

from mmvbench.report.claims.readings import judge_claims
from mmvbench.report.claims.verdicts import ClaimVerdict
from mmvbench.report.folder import ResultFolder
from mmvbench.report.ranking.standing import Comparison, Contest, comparisons, contests
from mmvbench.report.summary import summarise


class Analysis(NamedTuple):
    folder: ResultFolder
    summary: pd.DataFrame
    verdicts: list[ClaimVerdict]
    contests: list[Contest]
    comparisons: list[Comparison]
    further_summary: pd.DataFrame | None
    """Of the runs that the further readings alter, if there are such readings."""


def analyse(folder: ResultFolder) -> Analysis:
    ranked = contests(folder)
    compared = comparisons(folder, ranked)
    further = summarise(folder.further) if folder.readings else None
    return Analysis(folder, summarise(folder), judge_claims(folder), ranked, compared, further)
