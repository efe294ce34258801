"""Release 1.0.0, from this repository's history, to time against in the same run."""

import io
import os
import subprocess
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

COMMIT = "10c6142"


@contextmanager
def first_release() -> Iterator[tuple[Path, dict[str, str]]]:
    """Its folder, and an environment in which Python imports it in place of this checkout."""
    archive = subprocess.check_output(["git", "archive", COMMIT], cwd=Path(__file__).parents[1])
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        yield Path(folder), os.environ | {"PYTHONPATH": folder}
