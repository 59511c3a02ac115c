"""Finding a case file, bundled or the user's own."""

import os
from pathlib import Path

from stochres.base.errors import InputError
from stochres.case.spelling import suggestion

CASE_FILE = "case.toml"


def bundled_folder() -> Path:
    """The folder of bundled cases, history and scenario sets."""
    package = Path(__file__).resolve().parents[1]
    checkout = package.parent / "scenarios"
    if checkout.is_dir() and (package.parent / "pyproject.toml").is_file():
        return checkout
    return package / "_bundled"


def bundled_names() -> tuple[str, ...]:
    return tuple(sorted(path.parent.name for path in bundled_folder().glob(f"*/{CASE_FILE}")))


def locate_case(source: str | Path) -> Path:
    """The case file meant by a path, a folder or a bundled name, tried in that order."""
    path = Path(source)
    # Unlike Path's methods, these never raise on a name that the system cannot look up.
    is_file, is_folder = os.path.isfile, os.path.isdir
    for candidate in (path, path / CASE_FILE):
        if is_file(candidate):
            return candidate
    names = bundled_names()
    if str(source) in names:
        return bundled_folder() / source / CASE_FILE
    if is_folder(path):
        raise InputError(f"{path}: the folder holds no {CASE_FILE}")
    raise InputError(
        f"{path}: no such case file or folder, and not a bundled case ({', '.join(names)})"
        + suggestion(str(source), names)
    )
