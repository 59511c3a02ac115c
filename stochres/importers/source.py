"""What every reader needs first: the file's text and the format's library."""

import importlib
from pathlib import Path
from types import ModuleType

from stochres.case.text import text_of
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
    text = text_of(data)[0]
    if text.count("\0") > len(text) / 100:  # published feeders hold a stray one
        raise SourceError("not a text file")
    return text.replace("\0", " ")


def require_library(module: str, package: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise SourceError(
            f'this format needs {package}: run `pip install ".[{extra}]"` in the stochres '
            f"checkout, or `pip install {package}`"
        ) from error
