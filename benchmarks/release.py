"""Past releases, from this repository's history, to time against in the same run."""

import io
import os
import subprocess
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

COMMITS = {"1.1.0": "a465894", "1.2.0": "664429a"}

Checkout = tuple[Path, dict[str, str]]
"""Its folder, and an environment in which Python imports it in place of the present code."""


def release(version: str) -> AbstractContextManager[Checkout]:
    return checkout(COMMITS[version])


@contextmanager
def checkout(commit: str) -> Iterator[Checkout]:
    command = ["git", "archive", commit]
    archive = subprocess.check_output(command, cwd=Path(__file__).parents[1])
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        yield Path(folder), os.environ | {"PYTHONPATH": folder}
