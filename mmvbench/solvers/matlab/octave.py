"""A GNU Octave process that is kept between calls. All that it is sent is data, and never code."""

import atexit
import io
import os
import re
import secrets
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat, savemat

from mmvbench.errors import InputError

SERVER = Path(__file__).parent / "server"
_LONGEST_READ = 2**16  # bytes
_LONGEST_MESSAGE = 400  # characters of an error, so that its file and line are not cut off


@cache
def executable() -> str:
    if found := shutil.which("octave-cli") or shutil.which("octave"):
        return found
    raise InputError(
        "a MATLAB solver needs GNU Octave, and octave-cli is not on the PATH; install it with "
        "`apt-get install octave` or `brew install octave`, or from https://octave.org/download"
    )


@cache
def version() -> str:
    said = subprocess.run([executable(), "--version"], capture_output=True, text=True).stdout
    if not (found := re.search(r"version (\S+)", said)):
        raise InputError(f"{executable()} does not start; install GNU Octave again")
    return found[1]


@dataclass
class Octave:
    """It starts with the first request, and again after it has died."""

    folder: Path
    search_path: Sequence[Path]
    scratch: Path | None
    """Where its files go, if not with the system's temporary ones."""
    on_start: Callable[[], object]
    on_new_folder: Callable[[Path], object]
    """Called with each folder that a solver adds to the path."""

    def __post_init__(self) -> None:
        self._process: Any = None
        self._token, self._own_folders = secrets.token_hex(), {self.folder}
        self._path: set[str] | None = None

    def ask(self, action: str, **request: Any) -> dict[str, Any]:
        """Call that function of mmvbench_serve.m. An error in Octave is raised here."""
        if self._process is None or self._process.poll() is not None:
            self._start()
        reply = self._exchange({"action": action, **request}, sys.stdout.write)
        if "message" in reply:
            raise InputError(self._described(reply))
        return reply

    def close(self) -> None:
        if self._process:
            with suppress(BrokenPipeError), self._process as process:
                process.kill()
            self._process = None
            self._files.cleanup()
            atexit.unregister(self.close)

    def _start(self) -> None:
        self.close()
        self.on_start()
        self._files = tempfile.TemporaryDirectory(
            "", "mmvbench-", self.scratch, ignore_cleanup_errors=True
        )
        self._file = Path(self._files.name, "exchange.mat")
        flags = ["--no-gui", "--norc", "--quiet", "--no-history", "--no-window-system"]
        self._process = subprocess.Popen(
            [executable(), *flags, "--path", SERVER, "--eval", "mmvbench_serve"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            cwd=self.folder,
            env=os.environ | {"MMVBENCH_EXCHANGE": str(self._file), "MMVBENCH_TOKEN": self._token},
        )
        atexit.register(self.close)
        # Octave would split a folder's name at a path separator, so then give relative paths.
        is_split = os.pathsep in str(self.folder)
        folders = [str(f.relative_to(self.folder) if is_split else f) for f in self.search_path]
        self._exchange({"action": "add_folders", "folders": folders}, show=len)

    def _exchange(self, request: dict[str, Any], show: Callable[[str], object]) -> dict[str, Any]:
        with self._file.open("wb") as stream:
            savemat(stream, _encoded(request), long_field_names=True)
        try:
            with suppress(BrokenPipeError):
                self._process.stdin.write(b"\n")
                self._process.stdin.flush()
            self._relay(show)
        except BaseException:  # its late reply would be taken for that of the next request
            self.close()
            raise
        return loadmat(io.BytesIO(self._file.read_bytes()))

    def _relay(self, show: Callable[[str], object]) -> None:
        """Pass on what Octave prints, up to the line which says that it is done."""
        token, held = self._token.encode(), b""
        while piece := self._process.stdout.readline(_LONGEST_READ):
            printed, found, news = (held + piece).partition(token)
            # A long line comes in pieces, and the token may lie across two.
            cut = len(printed) if found or piece.endswith(b"\n") else -len(token)
            show(printed[:cut].decode(errors="replace"))
            held = printed[cut:]
            if found:
                if not news.endswith(b"\n"):
                    news += self._process.stdout.readline()
                state, _, path = os.fsdecode(news).rstrip("\r\n").partition(" ")
                self._note_path(set(path.split(os.pathsep)))
                if state == "done":
                    return
        status = self._process.wait()
        cause = f"was ended by signal {-status}" if status < 0 else f"called exit ({status})"
        raise InputError(f"its Octave process {cause}")

    def _note_path(self, path: set[str]) -> None:
        """Report the folders that are new since the first path, which is the one that we set."""
        for added in sorted(path - (self._path or path)):
            self._own_folders.add(self.folder / added)
            self.on_new_folder(self.folder / added)
        self._path = path | (self._path or path)

    def _described(self, reply: dict[str, Any]) -> str:
        """The error's message, with the last line of the user's own code that it passed."""
        message = " ".join(as_text(reply["message"]).split())
        files = map(Path, as_text(reply["files"]).split("\n"))
        for file, line in zip(files, reply["lines"].ravel(), strict=False):
            if file.parent != SERVER and any(map(file.is_relative_to, self._own_folders)):
                place = f"{file.name}, line {line:.0f}" if line > 0 else file.name
                return f"{message[:_LONGEST_MESSAGE]} ({place})"
        return message


def as_text(octets: Any) -> str:
    return os.fsdecode(octets.astype(np.uint8).tobytes())


def _encoded(value: Any) -> Any:
    """As MATLAB code expects it: numbers as doubles, lists as vectors or cells, and [] for None."""
    if isinstance(value, str):
        return np.frombuffer(os.fsencode(value), np.uint8)
    if isinstance(value, Mapping):
        return {key: _encoded(item) for key, item in value.items()}
    if value is None:
        return np.empty((0, 0))
    if type(value) is int:  # and not a bool
        return float(value)
    if not isinstance(value, list | tuple):
        return value
    if isinstance(value, list) and all(type(item) in (int, float) for item in value):
        return np.array(value, float)
    cells = np.empty(len(value), object)
    for i, item in enumerate(value):
        cells[i] = _encoded(item)
    return cells
