"""A self-contained copy of a case, for the user to edit."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import tomlkit

from stochres.base.files import Contents, Output
from stochres.case.bundled import CASE_FILE, bundled_folder, locate_case
from stochres.case.limits import MAX_TABLE_BYTES
from stochres.case.phases.files import PHASE_FILES
from stochres.case.text import read_bytes
from stochres.case.toml import beside, parse_case_file, read_case_text
from stochres.case.types import Case
from stochres.case.write import case_files

CREDITS = "CREDITS.md"
FILE_KEYS = (
    ("network", "buses"),
    ("network", "branches"),
    ("uncertainty", "history"),
    ("uncertainty", "scenarios"),
    ("travel", "table"),
    ("state", "levels"),
    ("state", "plan"),
)
_DAYS = "days.csv"
_LINKED = {"history": "history", "scenario_file": _DAYS, "earlier_plan": "earlier-plan"}


def copy_case(source: str | Path, folder: Path) -> Path:
    """Copy a case and every file that it names into `folder`; return the new case file."""
    path = locate_case(source)
    text = read_case_text(path)
    settings = parse_case_file(path, text)
    tables = (path.parent / name for name in PHASE_FILES if settings.network.phases)
    names = {table: table.name for table in tables if table.exists()}
    for section, key in FILE_KEYS:
        if written := getattr(getattr(settings, section), key, None):
            original = beside(path, written)
            name = names.setdefault(original, _free_name(original, key, set(names.values())))
            if name != written:
                document: Any = tomlkit.parse(text)  # it keeps comments and layout
                document[section][key] = name
                text = tomlkit.dumps(document)
    contents = {name: read_bytes(original, MAX_TABLE_BYTES) for original, name in names.items()}
    if credits := credits_for(path, list(names)):
        contents[CREDITS] = credits
    contents[CASE_FILE] = text.encode()
    Output("init", inputs=[path, *names]).write(case_folder(folder, contents))
    return Path(folder) / CASE_FILE


def whole_case(
    case: Case, comments: Iterable[str] = (), days: str | None = None
) -> dict[str, str | bytes]:
    """By name: its files, with copies of those that it only points to, or with other `days`."""
    files: dict[str, str | bytes] = {}
    linked = {field: path for field in _LINKED if (path := getattr(case, field))}
    if notices := credits_for(case.path, [*filter(None, [case.path]), *linked.values()]):
        files[CREDITS] = notices
    if days is not None:
        linked.pop("scenario_file", None)
        files[_DAYS], case = days, replace(case, scenario_file=Path(_DAYS))
    for field, path in linked.items():
        copy = Path(_LINKED[field]).with_suffix(path.suffix)
        files[copy.name] = read_bytes(path, MAX_TABLE_BYTES)
        case = replace(case, **{field: copy})  # type: ignore[arg-type]
    return files | case_files(case, comments)


def _free_name(original: Path, key: str, taken: set[str]) -> str:
    name = re.sub(r"[^\w .()+-]", "_", original.name)
    # Some file systems ignore case.
    while name.casefold() in {other.casefold() for other in (*taken, CASE_FILE, CREDITS)}:
        name = f"{key}-{name}"
    return name


def credits_for(case_file: Path | None, originals: list[Path]) -> bytes:
    """The notices that must travel with the data."""
    notices = [case_file.parent / CREDITS] if case_file else []
    if any(path.resolve().is_relative_to(bundled_folder()) for path in originals):
        notices.append(bundled_folder() / "README.md")
    texts = (read_bytes(path, MAX_TABLE_BYTES) for path in notices if path.is_file())
    return b"\n".join(dict.fromkeys(texts))


def case_folder(folder: Path, contents: Mapping[str, str | bytes]) -> Contents:
    """What to write for a case. Phase tables are found by their names, so stale ones must go."""
    stale = PHASE_FILES if contents.keys() & set(PHASE_FILES) else ()
    files = {**dict.fromkeys(stale), **contents}
    return {folder / name: files[name] for name in sorted(files, key=CASE_FILE.__eq__)}
