"""What can be read from MATLAB code without running it: its files, its inputs and its options."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from mmvbench.errors import InputError

CODE = (".m", ".mex", ".oct")
NAME = r"[A-Za-z]\w{0,62}"

_BLOCK_COMMENT = re.compile(r"^[ \t]*[%#]\{\s*$.*?^[ \t]*[%#]\}\s*$", re.MULTILINE | re.DOTALL)
# A quote after a value is a transpose, and starts no text.
_TEXT_OR_COMMENT = re.compile(r"""((?<![\w)\]}.'])'(?:[^'\n]|'')*'|"[^"\n]*")|[%#].*|\.\.\..*\n""")
_HEADER = re.compile(r"\s*function\b(?P<outputs>[^=(\n]*=)?[^(\n]*(?:\((?P<inputs>[^)]*)\))?")
_NAMES_AN_OPTION = re.compile(r"isfield|getfield|struct|addParam|addOptional|case|opt|param", re.I)
_NAMES_K = re.compile(r"[dksr]\d?|k_\w+|\w*(spars|num|row|count|nnz|nonzero|supp|sources)\w*", re.I)
_READS = re.compile(r"\b(load|importdata|\w*read\w*)\b|\bfopen\b(?!.*['\"][wa])")


class Function(NamedTuple):
    inputs: tuple[str, ...]
    """Which of A, Y, k and options it takes, in its order."""
    needs_k: bool
    warning: str
    """Empty, unless the name of its third input suggests that this is not meant to be k."""
    options: list[str]
    """All the names that its code, or a helper's, might look for among its options."""
    summary: str
    real_only: bool
    data: list[Path]
    """The files in its folder that its code, or a helper's, seems to read."""


def files_in(top: Path) -> Iterator[Path]:
    """All files below a folder, except in hidden subfolders and in Python environments."""
    seen: set[str] = set()
    for folder, inner, names in os.walk(top, followlinks=True):
        real = os.path.realpath(folder)
        is_environment = "pyvenv.cfg" in names or "conda-meta" in inner
        if real in seen or (seen and is_environment):
            inner.clear()
            continue
        seen.add(real)
        inner[:] = sorted(name for name in inner if not name.startswith("."))
        yield from (Path(folder, name) for name in sorted(names))


def code_in(top: Path) -> list[Path]:
    return [file for file in files_in(top) if file.suffix in CODE and _is_readable(file)]


def _is_readable(file: Path) -> bool:
    return os.access(file, os.R_OK) and file.is_file()


def search_path(top: Path) -> list[Path]:
    """Like `genpath`, without the folders that hold nothing for MATLAB."""
    wanted = {file.parent for file in files_in(top) if file.suffix in (*CODE, ".mat")}
    inner = {f for folder in wanted for f in (folder, *folder.parents) if top in f.parents}
    return [top, *sorted(f for f in inner if not any(map(_is_reserved, f.relative_to(top).parts)))]


def _is_reserved(folder: str) -> bool:
    return folder == "private" or folder.startswith(("@", "+")) or os.pathsep in folder


def read_function(path: Path) -> Function:
    if not re.fullmatch(NAME, path.stem, re.ASCII):
        raise InputError(
            f"MATLAB cannot call {path.name}; name it with letters, digits and _, as in my_solver.m"
        )
    header, text = _HEADER.match(_code(path)), _text(path)
    names = re.findall(r"(?:^|,)\s*(\w+|~)", (header and header["inputs"]) or "")
    names = [name for name in names if name != "varargin"]
    if not (header and header["outputs"] and 2 <= len(names) <= 4):
        raise InputError(
            f"{path} must start with `function X = {path.stem}(A, Y, k, options)`, "
            "where the last two are optional; wrap other code in such a function"
        )
    inputs: tuple[str, ...] = ("A", "Y", "k", "options")[: len(names)]
    if len(names) == 3 and re.fullmatch(r"opt(ion)?s?|params?", names[2], re.IGNORECASE):
        inputs = ("A", "Y", "options")
    files = list(files_in(path.parent))
    code = _with_helpers(path, files)
    needs_k = "k" in inputs and names[2] != "~"
    comment = re.search(r"^\s*[%#]+[ \t]*(?!mmvbench:)(\w.*)", text, re.MULTILINE)
    warning = ""
    if needs_k and not _NAMES_K.fullmatch(names[2]):
        warning = f"the input `{names[2]}` of {path.name} gets k; take anything else from `options`"
    return Function(
        inputs,
        needs_k and not re.search(rf"isempty\s*\(\s*{names[2]}\s*\)", _code(path)),
        warning,
        _option_names(code) if "options" in inputs else [],
        comment[1].strip() if comment else "A MATLAB plugin",
        bool(re.search(r"[%#]\s*mmvbench:\s*real_only", text)),
        _data(code, files),
    )


def _text(path: Path) -> str:
    return path.read_text(encoding="utf-8-sig", errors="replace")


def _code(path: Path) -> str:
    """Without comments, and with continued lines joined."""
    return _TEXT_OR_COMMENT.sub(lambda found: found[1] or " ", _BLOCK_COMMENT.sub("", _text(path)))


def _with_helpers(path: Path, files: list[Path]) -> str:
    """Its code, and that of each file whose name comes up in it, and so on."""
    unread = {file for file in files if file.suffix == ".m" and _is_readable(file)} - {path}
    parts = [_code(path)]
    for code in parts:
        words = set(re.findall(r"\w+", code))
        called = sorted(file for file in unread if file.stem in words)
        unread.difference_update(called)
        parts += map(_code, called)
    return "\n".join(parts)


def _option_names(code: str) -> list[str]:
    lines = "\n".join(filter(_NAMES_AN_OPTION.search, code.splitlines()))
    fields = re.findall(rf"[A-Za-z_]\w*\.({NAME})", re.sub(r"'[\w./-]+\.\w+'", "", code))
    return list(dict.fromkeys(fields + re.findall(rf"['\"]({NAME})['\"]", lines)))


def _data(code: str, files: list[Path]) -> list[Path]:
    reading = "\n".join(filter(_READS.search, code.splitlines()))
    words = set(re.findall(r"[\w-]+", code))
    return [
        file
        for file in files
        if file.name in reading or (file.suffix == ".mat" and file.stem in words)
    ]
