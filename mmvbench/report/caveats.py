"""What a reader of a folder's results must know beside the numbers."""

from collections.abc import Collection

from mmvbench.files.results import Role
from mmvbench.report.folder import ResultFolder


def caveats(folder: ResultFolder) -> list[str]:
    return list(filter(None, [on_octave(folder), _on_kept(folder), on_plugin_code(folder)]))


def on_octave(folder: ResultFolder, shown: Collection[str] | None = None) -> str:
    solvers = [label for label in folder.labels(Role.MATLAB) if shown is None or label in shown]
    if not solvers:
        return ""
    return f"The times of {', '.join(solvers)} are from GNU Octave. Octave is slower than MATLAB."


def _on_kept(folder: ResultFolder) -> str:
    kept = folder.note("kept")
    return f"Kept from an earlier run, and not run again: {', '.join(kept)}." if kept else ""


def on_plugin_code(folder: ResultFolder) -> str:
    latest, older = dict[str, str](), []
    for study, code in dict(folder.note("plugin_code")).items():  # from the latest run backwards
        if any(latest.setdefault(name, digest) != digest for name, digest in code.items()):
            older.append(study)
    if not older:
        return ""
    return (
        f"The plugins have changed since these studies were run: {', '.join(older)}. "
        "Run them again before you compare them with the others."
    )
