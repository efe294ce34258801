"""The averages of a cell."""

import shutil

import numpy as np
import pytest
from helpers import ROOT, read

from mmvbench.files.metrics import Average, metric_names
from mmvbench.report.folder import ResultFolder
from mmvbench.report.summary import summarise


@pytest.mark.parametrize("name", metric_names(lambda metric: metric.average is Average.MEDIAN))
def test_the_average_of_infinite_values_is_infinite(name, tmp_path):
    (stored,) = (ROOT / "tests" / "stored" / "format-3").rglob("trials.csv")
    folder = shutil.copytree(stored.parent, tmp_path / "results")
    read(stored).assign(**{name: np.inf}).to_csv(folder / "trials.csv", index=False)
    summary = summarise(ResultFolder(folder))
    assert np.isinf(summary[[f"{name}_mean", f"{name}_median"]]).all(axis=None)
