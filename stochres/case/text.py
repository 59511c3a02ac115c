"""From a file's bytes to its text, whatever program saved it."""

import codecs
import logging
import stat
from pathlib import Path

from stochres.base.errors import InputError

# UTF-32 first: its little-endian mark starts with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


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


def decode(path: Path, data: bytes) -> str:
    """The text, with `\\n` line ends."""
    encoding = _evident_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(
                f"{path}: byte {error.start}: not valid {encoding.removesuffix('-sig').upper()}; "
                "save the file again as UTF-8"
            ) from error
        text = _decode_windows(data)
        if "\0" not in text:
            logging.getLogger("stochres").warning("%s: not UTF-8; read as Windows-1252", path)
    text = text.rstrip("\0\x1a")  # padding, and the end mark of DOS tools
    if "\0" in text:
        raise InputError(f"{path}: not a text file")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff")


def _evident_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decode_windows(data: bytes) -> str:
    try:
        return data.decode("cp1252")
    except UnicodeDecodeError:  # five bytes have no meaning in it
        return data.decode("latin-1")
