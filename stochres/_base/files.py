"""Writing files so that a failed run leaves an earlier result whole."""

import csv
import io
import os
import re
import uuid
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from stochres._base.errors import InputError

_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def write_files(contents: Mapping[Path, str | bytes]) -> None:
    """Write every file in full before any of them replaces an older one."""
    staged: dict[Path, Path] = {}
    try:
        for path, text in contents.items():
            if path.is_dir():
                raise InputError(f"{path}: cannot write: it is a folder")
            path.parent.mkdir(parents=True, exist_ok=True)
            staged[path] = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.tmp")
            with staged[path].open("wb") as stream:
                stream.write(text.encode() if isinstance(text, str) else text)
                stream.flush()
                os.fsync(stream.fileno())
        for path, temporary in staged.items():
            temporary.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot write: {error.strerror}") from error
    finally:
        for temporary in staged.values():
            if temporary.exists():
                temporary.unlink()


def csv_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A CSV table in which no text cell can run as a spreadsheet formula."""
    stream = io.StringIO()
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(map(_guard, header))
    writer.writerows(map(_guard, row) for row in rows)
    return stream.getvalue()


def unguard(cell: str) -> str:
    """Undo the apostrophe that `csv_text` puts before formula-like text."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def _guard(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell
