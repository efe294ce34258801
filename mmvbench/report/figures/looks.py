"""How each solver is drawn. The user's own stand out."""

from collections.abc import Collection
from itertools import cycle
from typing import Any

from mmvbench.files.results import Role
from mmvbench.report.folder import ResultFolder
from mmvbench.spec import model

Style = dict[str, Any]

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
    "RA-ORMP": ("#5E3C99", "s"),
    "M-AP": ("#6B5B3E", "H"),
    "M-CGIHT": ("#0099BB", "d"),
    "CovFit": ("#997700", "D"),
    "M-SBL": ("#117733", "^"),
    "T-MSBL": ("#66A61E", "v"),
    "RAP-MUSIC": ("#5F7F9F", ">"),
    "root-MUSIC": ("#D55E00", "x"),
    "sklearn-MultiTaskLasso": ("#F89939", "o"),
    "skglm-MultiTaskLasso": ("#A6761D", "8"),
    "abess": ("#1F78B4", "s"),
    "spgl1": ("#6A3D9A", "x"),
    "MNE-irMxNE": ("#3D5A40", "P"),
    "auto": ("#000000", "*"),
}
_SPARE_COLOURS = ("#33A02C", "#6A3D9A", "#FF7F00", "#00A3AD", "#A6761D", "#555555", "#1F78B4")
_OWN_COLOURS = ("#E60000", "#0000FF", "#00A000", "#C400C4", "#FF8C00")
_MARKERS = "Xv^sDPo<>ph*"
_ORACLE: Style = {"color": "0.2", "marker": ".", "linestyle": (0, (1, 1)), "zorder": 4}

# For print: muted, and dark enough to stay visible in grey.
_RIVAL_COLOURS = ("#2B6A99", "#3B7D4F", "#8A6D1D", "#6B4C9A", "#555555", "#1B7F85", "#7A4B32")
_RIVAL_MARKERS = "s^Dv<>*phH1234+x"
_OWN_MARKERS = "oXPd8"
_PRINT_DASHES = [
    (0, (dash, 1.5, *(1, 1.5) * dots))
    for dashes, most in (((5, 2.5), 3), ((9, 3.5, 14), 4))
    for dots in range(most)
    for dash in dashes
]


def solver_styles(
    folder: ResultFolder, study: model.Study, labels: Collection[str], is_print: bool
) -> dict[str, Style]:
    """A solver looks the same in all the figures of a folder."""
    oracles, every = folder.labels(Role.ORACLE), list(folder.trials["solver"].unique())
    own = [label for label in own_solvers(folder) if label in every]
    rivals = [label for label in every if label not in (*own, *oracles)]
    styles = _for_print(own, rivals) if is_print else _for_screen(study, labels, own, rivals)
    return {label: dict(_ORACLE if label in oracles else styles[label]) for label in labels}


def own_solvers(folder: ResultFolder) -> list[str]:
    return list(dict.fromkeys([*folder.added, *folder.labels(Role.PLUGIN, Role.MATLAB)]))


def _for_screen(
    study: model.Study, labels: Collection[str], own: list[str], rivals: list[str]
) -> dict[str, Style]:
    """A built-in solver has a look of its own, and its variants take the spare colours."""
    names = {entry["label"]: entry["name"] for entry in study.solvers}
    used = [names.get(label, label) for label in labels]
    looks = {}
    for label, name in zip(labels, used, strict=True):
        if label in _LOOKS or (name in _LOOKS and used.count(name) == 1):
            looks[label] = _LOOKS[label if label in _LOOKS else name]
    markers = cycle([m for m in _MARKERS if m not in {m for _, m in looks.values()}] or _MARKERS)
    bold = {
        label: {"color": colour, "marker": next(markers), "linewidth": 2.4, "zorder": 3}
        for label, colour in zip(own, cycle(_OWN_COLOURS))
    }
    others = [label for label in rivals if label not in _LOOKS]
    spare = dict(zip(others, zip(cycle(_SPARE_COLOURS), markers), strict=False))
    return {label: _style(*look) for label, look in (spare | looks).items()} | bold


def _for_print(own: list[str], rivals: list[str]) -> dict[str, Style]:
    """Marker and dash tell the curves apart. Only the user's are thick, with filled markers."""
    dashes, styles = cycle(["-", *_PRINT_DASHES]), dict[str, Style]()
    own_markers, markers = cycle(_OWN_MARKERS), cycle(_RIVAL_MARKERS)
    for label, colour in zip(own, cycle(_OWN_COLOURS)):
        styles[label] = _style(colour, next(own_markers)) | {"linewidth": 1.7, "zorder": 3}
    for label, colour in zip(rivals, cycle(_RIVAL_COLOURS)):
        styles[label] = _style(colour, next(markers)) | {"markerfacecolor": "none"}
    return {label: style | {"linestyle": next(dashes)} for label, style in styles.items()}


def _style(colour: str, marker: str) -> Style:
    return {"color": colour, "marker": marker}


def solver_look(name: str) -> Style:
    return _style(*_LOOKS[name])
