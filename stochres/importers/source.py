"""What every reader needs first: the file's text and the format's library."""

import codecs
import importlib
from pathlib import Path
from types import ModuleType

from stochres.importers.grid import SourceError

MAX_SOURCE_MB = 500


def read_source(path: Path) -> str:
    try:
        if not path.is_file():
            raise SourceError("not a file" if path.exists() else "no such file")
        if path.stat().st_size > MAX_SOURCE_MB * 1e6:
            raise SourceError(f"larger than the limit of {MAX_SOURCE_MB} MB")
        data = path.read_bytes()
    except OSError as error:
        raise SourceError(f"cannot read: {error.strerror}") from error
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = data.decode("utf-16", errors="replace")
    else:
        try:
            text = data.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = data.decode("cp1252", errors="replace")
    text = text.rstrip("\0\x1a")  # padding and end marks of old Windows editors
    if text.count("\0") > len(text) / 100:  # published feeders hold a stray one
        raise SourceError("not a text file")
    return text.replace("\0", " ").replace("\r\n", "\n").replace("\r", "\n")


def require_library(module: str, package: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise SourceError(
            f'this format needs {package}: run `pip install ".[{extra}]"` in the stochres '
            f"checkout, or `pip install {package}`"
        ) from error
