"""A folder's figures. Those of a study are drawn again only if what they show has changed."""

import io
import json
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from mmvbench.files import metrics
from mmvbench.files.atomic import write_text
from mmvbench.files.results import file_digest
from mmvbench.numerics.linalg import Array
from mmvbench.report.analysis import Analysis
from mmvbench.report.folder import ResultFolder

if TYPE_CHECKING:
    from mmvbench.report.figures.request import Drawing

_INDEX = "figures.json"
_STANDING = ""  # in place of a study's name, for the figures that span them
_PROSE = {"says", "source", "topic", "headline", "because", "remark", "hindsight"}
_NOT_DRAWN: Any = {"about": True, "readings": True, "claims": {"__all__": _PROSE}}


class Picture(NamedTuple):
    study: str
    title: str
    png: bytes


class _Saved(NamedTuple):
    title: str
    name: str
    digests: list[str]
    """Of its PNG and its PDF."""

    def files(self, folder: ResultFolder) -> list[Path]:
        return _files(folder, self.name)


def save_figures(analysis: Analysis) -> list[Path]:
    """The paths of all of them, whether they were written now or earlier."""
    folder, inputs = analysis.folder, _inputs(analysis)
    saved = _still_valid(folder, inputs)
    stale = [study for study in inputs if study not in saved]
    saved |= {study: [] for study in stale}
    for study, drawing in _draw(analysis, stale):
        from mmvbench.report.figures.layout import save

        png, pdf = _files(folder, drawing.name)
        save(drawing.figure, png)
        save(drawing.figure, pdf)
        saved[study].append(_Saved(drawing.title, drawing.name, list(map(file_digest, (png, pdf)))))
    files = [file for study in inputs for figure in saved[study] for file in figure.files(folder)]
    if files:
        index = {study: {"drawn_from": inputs[study], "figures": saved[study]} for study in inputs}
        files.append(write_text(folder.path / _INDEX, json.dumps(index, indent=1) + "\n"))
    return files


def lacks_figures(analysis: Analysis) -> bool:
    """Whether `save_figures` has any to draw."""
    inputs = _inputs(analysis)
    return len(_still_valid(analysis.folder, inputs)) < len(inputs)


def pictures(analysis: Analysis) -> list[Picture]:
    """The saved ones where they are still valid, and else new ones, which are not saved."""
    folder, inputs = analysis.folder, _inputs(analysis)
    saved = _still_valid(folder, inputs)
    found = [
        Picture(study, figure.title, figure.files(folder)[0].read_bytes())
        for study, figures in saved.items()
        for figure in figures
    ]
    for study, drawing in _draw(analysis, [study for study in inputs if study not in saved]):
        from mmvbench.report.figures.layout import write_figure

        png = io.BytesIO()
        write_figure(drawing.figure, png, "png")
        found.append(Picture(study, drawing.title, png.getvalue()))
    return found


def _files(folder: ResultFolder, name: str) -> list[Path]:
    return [folder.path / "figures" / f"{Path(name).name}.{kind}" for kind in ("png", "pdf")]


def _draw(analysis: Analysis, studies: list[str]) -> "Iterator[tuple[str, Drawing]]":
    if studies:  # matplotlib takes half a second to import
        from mmvbench.report.figures import draw_figures

        drawn = draw_figures(analysis.folder, analysis.summary, analysis.contests, only=studies)
        yield from ((study, drawing) for study, drawing in drawn if study in studies)


def _still_valid(folder: ResultFolder, inputs: dict[str, str]) -> dict[str, list[_Saved]]:
    """The studies whose saved figures were drawn from these inputs, and not touched since."""
    valid = {}
    with suppress(OSError, ValueError):
        index = json.loads((folder.path / _INDEX).read_bytes())
        for study, digest in inputs.items():
            with suppress(OSError, LookupError, TypeError):
                figures = [_Saved(*figure) for figure in index[study]["figures"]]
                if index[study]["drawn_from"] == digest and all(
                    list(map(file_digest, f.files(folder))) == f.digests for f in figures
                ):
                    valid[study] = figures
    return valid


def _inputs(analysis: Analysis) -> dict[str, str]:
    """For each study that may have figures, a digest of all that they depend on."""
    folder = analysis.folder
    drawn = [study for study in folder.studies if study.figures != []]
    if not (drawn or analysis.contests):
        return {}
    # The solvers of all studies share out the colours, and all figures the file names.
    looks = [folder.added, folder.note("roles"), list(folder.trials["solver"].unique())]
    stems = [[s.name, *((f.name, f.kind) for f in s.figures or [])] for s in drawn]
    common = json.dumps([_code_digest(), looks, stems, bool(analysis.contests)])
    tables = [_row_hashes(folder, "trials")]
    if drawn and folder.has("curves.csv"):
        tables.append(_row_hashes(folder, "curves"))
    digests = {}
    for study in drawn:
        frames = folder.frames_of(study)
        rows = [_array_digest(hashes[names == study.name]) for names, hashes in tables]
        pixels = file_digest(frames) if frames.exists() else ""
        digests[study.name] = _digest(
            common, study.model_dump_json(exclude=_NOT_DRAWN), *rows, pixels
        )
    if analysis.contests:
        studies = (study.model_dump_json() for study in folder.studies)
        left_out = json.dumps(folder.note("left_out"))
        digests[_STANDING] = _digest(common, *studies, left_out, _array_digest(tables[0][1]))
    return digests


@cache
def _code_digest() -> str:
    """Of the drawing code, and of the table that gives the figures their labels and scales."""
    files = [*sorted(Path(__file__).parent.rglob("*.py")), Path(metrics.__file__)]
    return _digest(version("matplotlib"), *map(file_digest, files))


@cache  # a run asks up to three times, and a ResultFolder reads each table only once
def _row_hashes(folder: ResultFolder, name: Literal["trials", "curves"]) -> tuple[Array, Array]:
    """The study of each row of that table, and a hash of the row."""
    table = folder.trials if name == "trials" else folder.curves
    return np.asarray(table["study"]), pd.util.hash_pandas_object(table, index=False).to_numpy()


def _array_digest(hashes: Array) -> str:
    return sha256(hashes.tobytes()).hexdigest()


def _digest(*texts: str) -> str:
    return sha256(json.dumps(texts).encode()).hexdigest()
