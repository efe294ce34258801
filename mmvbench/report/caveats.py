"""What a reader of a folder's results must know beside the numbers."""

from collections.abc import Collection

from mmvbench.files.results import Role
from mmvbench.report.folder import ResultFolder


def caveats(folder: ResultFolder) -> list[str]:
    notes = [on_octave(folder), _on_nonnegative(folder), _on_kept(folder), *on_mixtures(folder)]
    return list(filter(None, notes))


def on_octave(folder: ResultFolder, shown: Collection[str] | None = None) -> str:
    solvers = [label for label in folder.labels(Role.MATLAB) if shown is None or label in shown]
    if not solvers:
        return ""
    return f"The times of {', '.join(solvers)} are from GNU Octave. Octave is slower than MATLAB."


def _on_nonnegative(folder: ResultFolder) -> str:
    """A study may give the constraint to a solver whose label does not show it."""
    told = []
    for study in folder.studies:
        for entry in study.solvers:
            is_built_in = entry["name"] not in folder.note("roles")  # or it is an option of its own
            if entry.get("nonnegative") and is_built_in:
                told.append(f"{entry['label']} in {study.name}")
    if not told:
        return ""
    return f"These were told that X is non-negative, and the others were not: {', '.join(told)}."


def _on_kept(folder: ResultFolder) -> str:
    kept = folder.note("kept")
    return f"Kept from an earlier run, and not run again: {', '.join(kept)}." if kept else ""


def on_mixtures(folder: ResultFolder) -> list[str]:
    """After --only, one name may stand for different solvers in different studies."""
    return list(filter(None, [_on_plugin_code(folder), _on_added_options(folder)]))


def _on_added_options(folder: ResultFolder) -> str:
    entries = [e | {"estimate_k": None} for study in folder.studies for e in study.solvers]
    uses = ([e for e in entries if e["label"] == label] for label in folder.added)
    mixed = [own[0]["label"] for own in uses if any(entry != own[0] for entry in own)]
    if not (mixed and folder.note("kept")):
        return ""
    return f"The options of {', '.join(mixed)} differ between studies; manifest.json has them."


def _on_plugin_code(folder: ResultFolder) -> str:
    latest: dict[str, str] = {}
    older = []
    for study, code in dict(folder.note("plugin_code")).items():  # from the latest run backwards
        if any(latest.setdefault(name, digest) != digest for name, digest in code.items()):
            older.append(study)
    if not older:
        return ""
    return (
        f"The plugins have changed since these studies were run: {', '.join(older)}. "
        "Run them again before you compare them with the others."
    )
