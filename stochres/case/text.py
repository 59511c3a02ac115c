"""From a file's bytes to its text, whatever program saved it."""

import json
import logging
import stat
from pathlib import Path

from bs4 import UnicodeDammit

from stochres.base.errors import InputError

_WINDOWS = ("windows-1252", "latin-1")  # five bytes have no meaning in the first


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{path}: cannot read: it is a folder")
        if status.st_size <= limit:
            with path.open("rb") as stream:
                # A pipe reports no size.
                data = stream.read() if stat.S_ISREG(status.st_mode) else stream.read(limit + 1)
            if len(data) <= limit:
                return data
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror}") from error
    except ValueError as error:
        raise InputError(f"{str(path)!r}: cannot read: not a valid file name") from error
    raise InputError(f"{path}: the file is larger than the limit of {limit / 1e6:,.0f} MB")


def text_of(data: bytes) -> tuple[str, bool]:
    """With `\\n` line ends; and whether it had to be read as Windows-1252."""
    found = UnicodeDammit(data, user_encodings=[json.detect_encoding(data), *_WINDOWS])
    text = (found.unicode_markup or "").rstrip("\0\x1a")  # padding, and the end mark of DOS tools
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff"), found.original_encoding in _WINDOWS


def decode(path: Path, data: bytes) -> str:
    text, is_windows = text_of(data)
    if "\0" in text:
        raise InputError(f"{path}: not a text file; save it again as UTF-8")
    if is_windows:
        logging.getLogger("stochres").warning("%s: not UTF-8; read as Windows-1252", path)
    return text
