"""The paper's bounds beside measured errors, on a problem for which they give a guarantee."""

import io
import json
from contextlib import redirect_stdout, suppress
from hashlib import sha256
from pathlib import Path

import mmvbench
from mmvbench.cli.theory import theory
from mmvbench.files.atomic import write_text
from mmvbench.files.results import file_digest
from mmvbench.runner.provenance import library_versions

FIGURE = "theory.png"
TABLES = "theory.txt"
_INDEX = "theory.json"


def draw_theory(folder: Path) -> None:
    """Write the figure, and the tables that `mmvbench theory` prints with it."""
    with redirect_stdout(io.StringIO()) as printed:
        # A kappa is below 1 only if each batch is nearly an isometry, so A is very tall.
        theory(m=40_000, n=12, k=2, signals=5, batch_size=20_000, noise=1e-6, plot=folder / FIGURE)
    write_text(folder / TABLES, printed.getvalue())
    write_text(folder / _INDEX, json.dumps(_fingerprint(folder), indent=1) + "\n")


def has_current_theory(folder: Path) -> bool:
    """Whether the present code wrote both files, and nothing has touched them since."""
    with suppress(OSError, ValueError):
        return json.loads((folder / _INDEX).read_bytes()) == _fingerprint(folder)
    return False


def forget_theory(folder: Path) -> None:
    (folder / _INDEX).unlink(missing_ok=True)


def _fingerprint(folder: Path) -> dict[str, object]:
    return {
        "code": _code_digest(),
        "versions": library_versions(),
        "files": {name: file_digest(folder / name) for name in (FIGURE, TABLES)},
    }


def _code_digest() -> str:
    """Of the whole package, since the figure needs the solvers, the drawing and this command."""
    files = sorted(Path(mmvbench.__file__).parent.rglob("*.py"))
    return sha256("".join(map(file_digest, files)).encode()).hexdigest()
