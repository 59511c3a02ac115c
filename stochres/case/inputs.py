"""The files that a case was read from, which no result may replace."""

from pathlib import Path

from stochres.case.copy import FILE_KEYS
from stochres.case.toml import beside, parse_case_file, read_case_text
from stochres.case.types import Case


def input_files(case: Case) -> list[Path]:
    files = [path for path in (case.path, case.history, case.scenario_file) if path]
    if case.path and case.path.is_file():
        settings = parse_case_file(case.path, read_case_text(case.path))
        names = (getattr(getattr(settings, table), key, None) for table, key in FILE_KEYS)
        files += [beside(case.path, name) for name in names if name]
    return files
