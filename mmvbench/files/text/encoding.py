"""Text files as editors and spreadsheets save them: UTF-8, UTF-16 or UTF-32, any line ends."""

import codecs
from collections.abc import Generator
from pathlib import Path

from mmvbench.errors import InputError

UNDECODABLE = "\ufffd"

_SAMPLED_BYTES = 400
"""The bytes by which the encoding is judged. Found by trial."""
_BYTE_ORDER_MARK = "\ufeff"
_DOS_END_OF_FILE = "\x1a"

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_ENCODING_BY_MARK = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def require_file(path: Path) -> None:
    if not path.is_file():
        problem = "is a folder, not a file" if path.is_dir() else "does not exist"
        raise InputError(f"{path} {problem}; check the path")


def read_text(path: Path) -> str:
    """The text, with plain line ends. Bytes of an unknown code page become UNDECODABLE."""
    return "".join(_lines(path))


def text_lines(path: Path) -> Generator[str, None, None]:
    """Like `read_text`, but a line at a time and without the line ends."""
    return (line.removesuffix("\n") for line in _lines(path))


def _lines(path: Path) -> Generator[str, None, None]:
    require_file(path)
    with path.open("rb") as stream:
        encoding = _detect_encoding(stream.read(_SAMPLED_BYTES))
    with path.open(encoding=encoding, errors="replace") as lines:
        for line in lines:
            if "\0" in line:
                raise InputError(f"{path} is not a text file")
            yield line.lstrip(_BYTE_ORDER_MARK).removesuffix(_DOS_END_OF_FILE)


def _detect_encoding(head: bytes) -> str:
    for mark, encoding in _ENCODING_BY_MARK.items():
        if head.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero high byte that most of its characters have.
    characters = len(head) / 2
    if head[1::2].count(0) > characters / 2:
        return "utf-16-le"
    if head[0::2].count(0) > characters / 2:
        return "utf-16-be"
    return "utf-8"
