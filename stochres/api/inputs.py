"""Cases and scenario sets."""

import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from stochres.base.files import Output
from stochres.case.bundled import CASE_FILE
from stochres.case.copy import case_folder, whole_case
from stochres.case.copy import copy_case as _copy_case
from stochres.case.levels import check_level_scenarios, scenarios_in_levels
from stochres.case.read import read_case, with_emergency_price, with_faults
from stochres.case.types import Case
from stochres.case.validate import mark_valid, validate
from stochres.importers.network_file import Imported
from stochres.importers.network_file import import_network as _import_network
from stochres.importers.pandapower.file import saved_net
from stochres.uncertainty import draw
from stochres.uncertainty.file import read_scenarios, scenarios_csv
from stochres.uncertainty.rules import checked_scenarios
from stochres.uncertainty.set import ScenarioSet


def load_case(
    source: str | Path,
    *,
    faults: Sequence[str] | None = None,
    emergency_per_kwh: float | None = None,
) -> Case:
    """Read a bundled case, a case file or a case folder, optionally replacing two of its fields."""
    case = read_case(source)
    if faults is not None:
        case = replace(with_faults(case, faults), overrides=("faults",))
    if emergency_per_kwh is not None:
        case = with_emergency_price(case, emergency_per_kwh, "emergency price")
    return mark_valid(case)


def copy_case(source: str | Path, folder: str | Path) -> Path:
    """Write a self-contained copy of a case, and return its case file."""
    return _copy_case(source, Path(folder))


def save_case(case: Case, folder: str | Path) -> Path:
    """Write any case as a self-contained folder, and return its case file."""
    validate(case)
    Output("save_case").write(case_folder(Path(folder), whole_case(case)))
    return Path(folder) / CASE_FILE


def import_network(
    source: str | Path | Mapping[str, Any],
    folder: str | Path,
    *,
    operable: Sequence[str] | None = None,
    balanced: bool = False,
    buses: str | Path | None = None,
) -> Imported:
    """Write a case folder from a pandapower, MATPOWER or OpenDSS file, or a pandapower net.

    For OpenDSS, `operable` lists the kinds of device that a plan may operate, by default all; and
    `balanced` reduces an unbalanced feeder to its balanced equivalent. `buses` is a table with
    further columns for the buses, such as x, y, customers and shed_per_kwh.
    """
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(source) if isinstance(source, str | PathLike) else saved_net(source, scratch)
        table = None if buses is None else Path(buses)
        return _import_network(
            path, Path(folder), operable=operable, balanced=balanced, buses=table
        )


def load_scenarios(case: Case, path: str | Path | None = None) -> ScenarioSet:
    """Read a scenario file: by default the case's own, or else one day at nominal load."""
    validate(case)
    source = case.scenario_file if path is None else Path(path)
    if source is None:
        return draw.default_scenarios(case)
    return replace(read_scenarios(source, case), origin={"file": source.name}, path=source)


def make_scenarios(
    case: Case,
    count: int | None = None,
    *,
    sampling: str | None = None,
    seed: int = 0,
    history: ScenarioSet | None = None,
) -> ScenarioSet:
    """Draw `count` scenarios from the case's history, or from the part of it in `history`.

    With no count, every real day is a scenario.
    """
    validate(case)
    days = (
        draw.history_horizons(case)
        if history is None
        else checked_scenarios(history, case, "history")
    )
    if count is None:
        count, sampling = len(days), sampling or "days"
    origin = {**days.origin, "sampling": sampling, "seed": seed}
    return replace(draw.sample(case, days, count, sampling, seed), origin=origin)


def split_history(case: Case, share: float, *, seed: int = 0) -> tuple[ScenarioSet, ScenarioSet]:
    """The real days in two sets: one to plan on, and whole weeks, this share of all, held out."""
    validate(case)
    training, held_out = draw.split_weeks(draw.history_horizons(case), share, seed)
    return replace(training, origin={"holdout": share}), held_out


def save_scenarios(scenarios: ScenarioSet, path: str | Path) -> None:
    Output("scenarios").write({Path(path): scenarios_csv(checked_scenarios(scenarios))})


def scenarios_for(case: Case, scenarios: ScenarioSet | None) -> ScenarioSet:
    """The given set with its profiles in the case's order, or the case's own set."""
    validate(case)
    scenarios = load_scenarios(case) if scenarios is None else checked_scenarios(scenarios, case)
    if not scenarios_in_levels(case) <= set(scenarios.names):
        check_level_scenarios(case, (*scenarios.names, *load_scenarios(case).names))
    return scenarios
