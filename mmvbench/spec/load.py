"""Finds a spec, and resolves it into studies."""

from collections.abc import Container, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mmvbench.errors import InputError, unknown
from mmvbench.files.results import file_name
from mmvbench.schema import Place, SchemaError, dotted, respelled, spelled
from mmvbench.spec.document import Document, read_document
from mmvbench.spec.model import Study, TopLevel

_ALIKE = {"gaussian", "bernoulli", "fourier", "correlated", "regression", "tomography", "mri"}
_ALIKE |= {"logistic", "activity", "mixtures", "harmonics", "operator"}
"""Kinds that take the fields of a top level of another of these kinds."""
_IN_OTHER_TERMS = {"k": "k_over_m", "k_over_m": "k", "noise": "snr_db", "snr_db": "noise"}


@dataclass(frozen=True)
class Spec:
    name: str
    title: str
    studies: list[Study]
    document: Document


def bundled_specs() -> dict[str, Path]:
    """In a wheel they are inside the package, and in a checkout beside it."""
    package = Path(__file__).parents[1]
    folder = package / "experiments"
    if not folder.is_dir():
        folder = package.parent / "experiments"
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def find_spec(argument: str, also_suggest: Iterable[str] = ()) -> Path:
    """A file, or else a bundled spec. `also_suggest` are other names that may have been meant."""
    path, bundled = Path(argument), bundled_specs()
    if path.is_file():
        return path
    if path.name != argument:
        raise InputError(f"there is no spec file {argument}; check the path")
    name = spelled(path.stem if path.suffix == ".yaml" else argument, bundled)
    if name not in bundled:
        names = [*also_suggest, *bundled]
        raise InputError(f"{argument} is not a file, and an {unknown('bundled spec', name, names)}")
    return bundled[name]


def load_spec(path: Path, overrides: Mapping[str, Any]) -> Spec:
    """`overrides`, from the command line, apply to every study."""
    document = read_document(path)
    with located(document):
        if not isinstance(document.data, dict):
            raise SchemaError(
                "a spec is a mapping with `problem` and `solvers`; see `mmvbench init`"
            )
        top = TopLevel.parse({"name": path.stem} | respelled(document.data, TopLevel.model_fields))
    inherited = {key: getattr(top, key) for key in Study.model_fields}
    studies: dict[str, Study] = {}
    for i, entry in enumerate(top.studies or [{}]):
        with located(document, i):
            defaults = {"name": f"{top.name}-{i + 1}", "title": ""} if top.studies else {}
            own = respelled(entry, Study.model_fields)
            if isinstance(own.get("problem"), dict):
                own["problem"] = _merged_problem(top.problem, own["problem"])
            study = Study.parse(inherited | defaults | own | dict(overrides))
            if "trials" in overrides:
                study = _with_capped_readings(study)
            if studies.setdefault(file_name(study.name).casefold(), study) is not study:
                raise SchemaError("is too like the name of an earlier study; change it", ("name",))
    return Spec(top.name, top.title, list(studies.values()), document)


def _with_capped_readings(study: Study) -> Study:
    """The study, with no reading that asks for more trials than it has itself."""
    readings = []
    for reading in study.readings:
        if reading.trials and reading.trials > study.trials:
            reading = reading.model_copy(update={"trials": study.trials})
        readings.append(reading)
    return study.model_copy(update={"readings": readings})


def with_problem_of(reading: str, study: Study) -> Study:
    """The study, with the problem that its reading of this name gives it."""
    (own,) = (each.problem for each in study.readings if each.name == reading)
    return study.model_copy(update={"problem": _merged_problem(study.problem, own)})


def _merged_problem(top: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    """A study's problem changes single fields of the top level's, and a reading's of a study's."""
    kinds = {
        str(v).casefold() for k, v in [*top.items(), *own.items()] if str(k).casefold() == "kind"
    }
    if len(kinds) > 1 and not kinds <= _ALIKE:
        return own
    return not_overridden(top, {key: [value] for key, value in own.items()}) | own


def not_overridden(fields: Mapping[str, Any], others: Mapping[str, list[Any]]) -> dict[str, Any]:
    """The fields that are not among the others, under the same name or in other terms."""
    taken = {str(key).casefold() for key in others}
    given = (str(key) for key, values in others.items() if any(v is not None for v in values))
    taken |= {_IN_OTHER_TERMS.get(key.casefold(), "") for key in given}
    return {key: value for key, value in fields.items() if key.casefold() not in taken}


@contextmanager
def located(document: Document, study: int | None = None) -> Iterator[None]:
    """Add the file and the line to a SchemaError, whether the study or the top level set it."""
    try:
        yield
    except SchemaError as error:
        place = error.place
        found, line = document.locate(place)
        if study is not None:
            within: Place = ("studies", study, *place)
            found_within, line_within = document.locate(within)
            if found_within - 2 >= found:  # two of its steps are "studies" and the number
                place, line = within, line_within
        where = f" {dotted(place)}:" if place else ""
        raise InputError(f"{document.path}:{line}:{where} {error.reason}") from None


@contextmanager
def at(*place: str | int, swept: Container[str] = ()) -> Iterator[None]:
    """Place any bad input that the block raises under these keys, or under `sweep` if swept."""
    try:
        yield
    except SchemaError as error:
        parent = ("sweep",) if error.place and error.place[0] in swept else place
        raise SchemaError(error.reason, parent + error.place) from None
    except InputError as error:
        raise SchemaError(str(error), place) from None
