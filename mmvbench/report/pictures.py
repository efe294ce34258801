"""Saves a folder's figures, and gives them to the page without drawing them again."""

import io
import json
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from typing import NamedTuple

from mmvbench import __version__
from mmvbench.files.atomic import write_text
from mmvbench.files.results import file_digest
from mmvbench.report.analysis import Analysis
from mmvbench.report.folder import ResultFolder

_INDEX = "figures.json"


class Picture(NamedTuple):
    study: str
    title: str
    png: bytes


def save_figures(analysis: Analysis) -> list[Path]:
    from mmvbench.report.figures import draw_figures
    from mmvbench.report.figures.layout import save

    folder, files, listed = analysis.folder, [], []
    for study, drawing in draw_figures(folder, analysis.summary, analysis.contests):
        png = save(drawing.figure, folder.path / "figures" / f"{drawing.name}.png")
        drawing.figure.set_layout_engine("none")  # the first save has laid it out
        files += [png, save(drawing.figure, png.with_name(f"{drawing.name}.pdf"))]
        listed.append([study, drawing.title, png.name, file_digest(png)])
    if files:
        index = {"drawn_from": _digest(folder), "figures": listed}
        files.append(write_text(folder.path / _INDEX, json.dumps(index, indent=1) + "\n"))
    return files


def pictures(analysis: Analysis) -> list[Picture]:
    """The saved ones if neither they nor their data have changed since, and else new ones."""
    folder = analysis.folder
    with suppress(OSError, ValueError, LookupError, TypeError):
        index = json.loads((folder.path / _INDEX).read_bytes())
        saved = [
            Picture(study, title, (folder.path / "figures" / Path(name).name).read_bytes())
            for study, title, name, _ in index["figures"]
        ]
        digests = [sha256(picture.png).hexdigest() for picture in saved]
        if index["drawn_from"] == _digest(folder) and digests == [f[3] for f in index["figures"]]:
            return saved

    from mmvbench.report.figures import draw_figures
    from mmvbench.report.figures.layout import write_figure

    drawn = []
    for study, drawing in draw_figures(folder, analysis.summary, analysis.contests):
        write_figure(drawing.figure, png := io.BytesIO(), "png")
        drawn.append(Picture(study, drawing.title, png.getvalue()))
    return drawn


def _digest(folder: ResultFolder) -> str:
    digest = sha256(__version__.encode())
    for pattern in ("manifest.json", "trials.csv", "curves.csv", "frames/*.npz"):
        for file in sorted(folder.path.glob(pattern)):
            digest.update(file.read_bytes())
    return digest.hexdigest()
