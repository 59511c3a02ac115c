"""Writing files. A command replaces only what it wrote there, and nobody has edited since.

Beside each file, `.stochres/NAME.sha256` records its digest and its writer. So the records move
with their folder, and processes that write different files share nothing.
"""

import csv
import fcntl
import hashlib
import io
import itertools
import logging
import os
import re
import shutil
import tempfile
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from stochres.base.errors import InputError

Contents = Mapping[Path, str | bytes | None]  # None deletes a file that has become stale

RESULTS = "results"  # of solve, compare, prepare and report, which share a folder's page
_log = logging.getLogger("stochres")
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


class TakenError(InputError):
    """A file is in the way that is not the writer's to replace."""

    def __init__(self, path: Path, cause: str) -> None:
        super().__init__(path, cause)
        self.path, self.cause = path, cause

    def __str__(self) -> str:
        return f"{self.path}: {self.cause}; move it away, or write somewhere else"


class Output:
    """What one command writes. Make it before the work, so that a refusal comes at once.

    `paths` are the files that it is going to write, and `inputs` those that it reads. Those in
    `inherit` are replaced even if they may have been edited, but are first copied to `earlier/`.
    """

    def __init__(
        self,
        writer: str,
        paths: Iterable[Path] = (),
        *,
        inputs: Iterable[str | Path | None] = (),
        inherit: Iterable[Path] = (),
    ) -> None:
        self._writer, self._paths = writer, list(paths)
        self._inputs = {os.path.realpath(path) for path in inputs if path}
        self._inherited = set(inherit)
        for path in self._paths:
            with _writing(path), _locked([path]):
                self._entry_of(path)
                nearest = next(folder for folder in path.parents if os.path.lexists(folder))
                tempfile.TemporaryFile(dir=nearest).close()

    def write(self, contents: Contents) -> None:
        """Write all or nothing. If one of `paths` was taken meanwhile, write all to `new/`."""
        try:
            self._replace(contents)
        except TakenError as error:
            if error.path not in self._paths:
                raise
            root = Path(os.path.commonpath([path.parent for path in contents]))
            with _writing(root):
                spare = _unused(root / "new")
                spare.mkdir()
            write_files({spare / p.relative_to(root): c for p, c in contents.items()}, self._writer)
            raise InputError(
                f"{error.path}: it changed during the run, so it was left alone; "
                f"the results are in {spare}"
            ) from error

    def _replace(self, contents: Contents) -> None:
        data = {path: c.encode() if isinstance(c, str) else c for path, c in contents.items()}
        entries = {
            path: "" if new is None else f"{hashlib.sha256(new).hexdigest()} {self._writer}\n"
            for path, new in data.items()
        }
        with ExitStack() as stack:
            staged = {
                p: stack.enter_context(_staged(p, d)) for p, d in data.items() if d is not None
            }
            stack.enter_context(_locked(data))
            before = {path: self._entry_of(path) for path in data}
            _keep_copies([p for p in data if p in self._inherited and before[p] not in _entries(p)])
            # Until a file is replaced, its record names both versions: a kill may leave either.
            for path in data:
                _record(path, before[path] + entries[path])
            self._inherited -= data.keys()
            for path in data:
                with _writing(path):
                    staged[path].replace(path) if path in staged else path.unlink(missing_ok=True)
            for path in filter(before.get, data):
                _record(path, entries[path])

    def _entry_of(self, path: Path) -> str:
        """The record's line for what is at `path`, if that may be replaced."""
        with _writing(path):
            if os.path.realpath(path) in self._inputs:
                raise TakenError(path, "it is an input, and the results would replace this input")
            if path.is_symlink() or (path.exists() and not path.is_file()):
                kind = "link" if path.is_symlink() else "folder" if path.is_dir() else "device"
                raise TakenError(path, f"cannot write: it is a {kind}")
            if not path.exists() or not path.stat().st_size:  # an empty file has nothing to lose
                return ""
            with path.open("rb") as stream:
                digest = hashlib.file_digest(stream, "sha256").hexdigest()
        entry, known = f"{digest} {self._writer}\n", _entries(path)
        if entry in known or path in self._inherited:
            return entry
        if digest in known:
            raise TakenError(path, "already exists, and another command wrote it")
        if known:
            raise TakenError(path, "already exists, and was edited after stochres wrote it")
        raise TakenError(path, "already exists, and stochres has no record of writing it")


class CheckpointFile:
    """A file that a search writes again and again. If it is taken, the search still goes on."""

    def __init__(self, path: Path) -> None:
        self.path, self._output, self._warned = path, Output(RESULTS), False

    def take_over(self) -> None:
        """The run resumes from what is there now, whoever wrote it."""
        self._output = Output(RESULTS, inherit=[self.path])

    def write(self, text: str) -> None:
        try:
            self._output.write({self.path: text})
        except TakenError as error:
            if not self._warned:
                _log.warning("%s: %s; this run saves no checkpoint", error.path, error.cause)
            self._warned = True


def unrecorded(*paths: Path) -> list[Path]:
    """Those that exist with no record. Releases up to 0.4 kept none."""
    return [path for path in paths if path.is_file() and not os.path.lexists(_record_of(path))]


def reserve_results(
    paths: Sequence[Path], inputs: Iterable[Path | None], checkpoint: Path, *, resume: bool
) -> Output:
    """The output of a search. The last of `paths` is its main result, and is written last."""
    if not resume:
        return Output(RESULTS, [checkpoint, *paths], inputs=inputs)
    released = checkpoint.is_file() and unrecorded(paths[-1])
    return Output(RESULTS, paths, inputs=inputs, inherit=unrecorded(*paths) if released else ())


def _record_of(path: Path) -> Path:
    return path.parent / ".stochres" / f"{path.name}.sha256"


def _entries(path: Path) -> str:
    with _writing(record := _record_of(path)):
        return record.read_text(errors="replace") if record.exists() else ""


def _record(path: Path, entries: str) -> None:
    record = _record_of(path)
    with _writing(record):
        if not entries:
            record.unlink(missing_ok=True)
            return
        with suppress(FileExistsError):
            record.parent.mkdir()
            with suppress(OSError):  # whoever may write in the folder may keep records in it
                shutil.copymode(path.parent, record.parent)
        with _staged(record, entries.encode()) as temporary:
            temporary.replace(record)


def _keep_copies(paths: Sequence[Path]) -> None:
    kept: dict[Path, list[str]] = {}
    for path in paths:
        with _writing(path):
            copy = _unused(path.parent / "earlier", path.name)
            copy.parent.mkdir(exist_ok=True)
            shutil.copy2(path, copy)
        kept.setdefault(copy.parent, []).append(path.name)
    for folder, names in kept.items():
        _log.warning("%s keeps what may have been edited: %s", folder, ", ".join(names))


def _unused(folder: Path, name: str = "") -> Path:
    folders = itertools.chain([folder], (Path(f"{folder}-{n}") for n in itertools.count(2)))
    return next(f / name for f in folders if not (f.is_file() or os.path.lexists(f / name)))


@contextmanager
def _staged(path: Path, data: bytes) -> Iterator[Path]:
    """The data in full, in a temporary file beside `path`."""
    temporary = path.parent / f".{uuid.uuid4().hex[:12]}.tmp"
    try:
        with _writing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            with temporary.open("xb") as stream:
                stream.write(data)
                stream.flush()
                os.fsync(stream.fileno())
        yield temporary
    finally:
        with suppress(OSError):
            temporary.unlink()


@contextmanager
def _locked(paths: Iterable[Path]) -> Iterator[None]:
    """Writers of one folder take turns. Without locks, a race can only cause a refusal."""
    with ExitStack() as stack:
        for folder in sorted({os.path.realpath(path.parent) for path in paths}):
            with suppress(OSError):
                stack.callback(os.close, handle := os.open(folder, os.O_RDONLY | os.O_DIRECTORY))
                fcntl.flock(handle, fcntl.LOCK_EX)
        yield


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot write: {error.strerror}") from error


def write_files(contents: Contents, writer: str = "script") -> None:
    Output(writer).write(contents)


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
