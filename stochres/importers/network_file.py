"""`stochres import`: another tool's network file becomes a case folder."""

import os
import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from stochres.base.errors import InputError
from stochres.base.files import Output
from stochres.case.copy import case_folder
from stochres.case.read import read_case
from stochres.case.write import CASE_FILE, case_files
from stochres.importers.build import build_case
from stochres.importers.grid import SourceError, SourceNetwork, printable
from stochres.importers.matpower.reader import read_matpower
from stochres.importers.opendss.apart import read_opendss_apart
from stochres.importers.pandapower.reader import read_pandapower

_READERS: dict[str, Callable[[Path], SourceNetwork]] = {
    ".json": read_pandapower,
    ".m": read_matpower,
    ".dss": read_opendss_apart,
}


@dataclass(frozen=True)
class Imported:
    path: Path  # the case file
    assumed: tuple[str, ...]
    left_out: tuple[str, ...]
    warnings: tuple[str, ...]


def import_network(
    source: Path,
    folder: Path,
    *,
    operable: Sequence[str] | None = None,
    balanced: bool = False,
    buses: Path | None = None,
) -> Imported:
    """Write a case for a pandapower, MATPOWER or OpenDSS network.

    For OpenDSS, `operable` lists the kinds of device that a plan may operate (by default all),
    and `balanced` reduces an unbalanced feeder to its balanced equivalent.
    """
    reader = _READERS.get(source.suffix.lower())
    if reader is None:
        raise InputError(
            f"{source}: unknown format: give a pandapower .json, MATPOWER .m or OpenDSS .dss file"
        )
    if reader is read_opendss_apart:
        reader = partial(read_opendss_apart, operable=operable, balanced=balanced)
    elif operable is not None:
        raise InputError(f"{source}: --operable applies to OpenDSS files only")
    names = (CASE_FILE, "buses.csv", "branches.csv")
    output = Output("import", [folder / name for name in names], inputs=[buses])
    try:
        grid = reader(source)
        name = printable(source.stem) or "network"
        case = build_case(grid, name, buses)
    except SourceError as error:
        raise InputError(f"{source}: {printable(str(error))}") from error
    except ArithmeticError as error:
        raise InputError(f"{source}: a value is too large or too small: {error}") from error
    imported = Imported(
        folder / CASE_FILE,
        assumed=tuple(map(printable, grid.assumed)),
        left_out=tuple(map(printable, grid.left_out)),
        warnings=tuple(map(printable, grid.warnings)),
    )
    files = case_files(
        case,
        [
            f"Imported from {source.name}.",
            *(f"Warning: {sentence}" for sentence in imported.warnings),
            *(f"Assumed: {sentence}" for sentence in imported.assumed),
            *(f"Left out: {sentence}" for sentence in imported.left_out),
        ],
    )
    files |= grid.files
    _require_valid(source, files)
    output.write(case_folder(folder, files))
    return imported


def _require_valid(source: Path, files: Mapping[str, str]) -> None:
    """The case reader alone knows every rule and limit, so it sees the files first."""
    with tempfile.TemporaryDirectory() as trial:
        for file, text in files.items():
            Path(trial, file).write_bytes(text.encode())
        try:
            read_case(Path(trial, CASE_FILE))
        except InputError as error:
            cause = str(error).replace(trial + os.sep, "")
            raise InputError(f"{source}: gives no valid case: {cause}") from error
