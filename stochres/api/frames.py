"""Cases that are made and edited in code."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from stochres.case.frames import case_from_frames, frames_of
from stochres.case.types import Case
from stochres.case.validate import mark_valid, validate


def make_case(
    buses: pd.DataFrame,
    branches: pd.DataFrame,
    settings: Mapping[str, Any],
    tables: Mapping[str, pd.DataFrame] | None = None,
) -> Case:
    """A case from its two tables and the keys of `case.toml`, validated as `load_case` does.

    `tables` holds any others that it needs, by their file names.
    """
    return mark_valid(case_from_frames(buses, branches, settings, tables or {}))


def case_tables(case: Case) -> dict[str, Any]:
    """The arguments with which `make_case` makes this case."""
    validate(case)
    return frames_of(case)
