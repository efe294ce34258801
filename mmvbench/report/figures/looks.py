"""One colour and marker for each solver, the same in every figure."""

from itertools import cycle
from typing import Any

from mmvbench.spec import model

DASHES = ("-", "--", ":", "-.")

# Solvers that are often drawn together differ in both colour and marker.
_LOOKS = {
    "BMStoIHT": ("#0072B2", "o"),
    "BCStoIHT": ("#E69F00", "s"),
    "BMStoGradMP": ("#D55E00", "D"),
    "BCStoGradMP": ("#009E73", "^"),
    "MStoIHT": ("#6699CC", "8"),
    "CStoIHT": ("#B8860B", "p"),
    "StoIHT": ("#7A6A00", "1"),
    "MStoGradMP": ("#EE8866", "d"),
    "CStoGradMP": ("#225555", "2"),
    "StoGradMP": ("#77AA77", "3"),
    "M-OMP": ("#56B4E9", "v"),
    "M-SP": ("#CC79A7", "<"),
    "M-CoSaMP": ("#999933", ">"),
    "M-HTP": ("#332288", "P"),
    "M-NIHT": ("#8877CC", "+"),
    "M-FOCUSS": ("#8C564B", "X"),
    "SBC": ("#777777", "h"),
    "SA-MUSIC": ("#44AA99", "p"),
    "RA-ORMP": ("#882255", "s"),
    "M-AP": ("#AA4499", "H"),
    "M-CGIHT": ("#0099BB", "d"),
    "CovFit": ("#997700", "D"),
    "M-SBL": ("#117733", "^"),
    "T-MSBL": ("#66A61E", "v"),
    "RAP-MUSIC": ("#E7298A", ">"),
    "root-MUSIC": ("#D55E00", "x"),
    "sklearn-MultiTaskLasso": ("#F89939", "o"),
    "skglm-MultiTaskLasso": ("#A6761D", "8"),
    "abess": ("#1F78B4", "s"),
    "spgl1": ("#6A3D9A", "x"),
    "MNE-irMxNE": ("#B2182B", "P"),
    "auto": ("#000000", "*"),
}
_SPARE_COLOURS = ("#EE3377", "#33A02C", "#6A3D9A", "#FF7F00", "#00A3AD", "#A6761D", "#555555")
_MARKERS = "Xv^sDPo<>ph*"

Style = dict[str, Any]


def solver_styles(study: model.Study, labels: list[str], all_labels: list[str]) -> dict[str, Style]:
    """A built-in solver always looks the same. Its variants and plugins take the spare colours."""
    names = {entry["label"]: entry["name"] for entry in study.solvers}
    used = [names.get(label, label) for label in labels]
    looks = {}
    for label, name in zip(labels, used, strict=True):
        if label in _LOOKS or (name in _LOOKS and used.count(name) == 1):
            looks[label] = _LOOKS[label if label in _LOOKS else name]
    free = [marker for marker in _MARKERS if marker not in {m for _, m in looks.values()}]
    others = [label for label in all_labels if label not in _LOOKS]
    spare = dict(zip(others, zip(cycle(_SPARE_COLOURS), cycle(free or _MARKERS)), strict=False))
    return {
        label: dict(zip(("color", "marker"), looks.get(label) or spare[label], strict=True))
        for label in labels
    }


def solver_look(name: str) -> Style:
    return dict(zip(("color", "marker"), _LOOKS[name], strict=True))
