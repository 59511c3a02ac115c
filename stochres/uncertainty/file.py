"""Scenario files: `scenario,probability,period` and one column per profile."""

from itertools import groupby
from pathlib import Path

import numpy as np

from stochres.base.errors import InputError
from stochres.base.files import csv_text
from stochres.case.limits import MAX_FACTORS, check_set_size
from stochres.case.numbers import read_numbers
from stochres.case.spelling import quoted
from stochres.case.table import Table, read_table
from stochres.case.types import Case
from stochres.uncertainty.rules import check_factors, check_probabilities, summing_to_one
from stochres.uncertainty.set import ScenarioSet

_KEYS = ("scenario", "probability", "period")
_WHOLE = {"period": "case", "hour": "day"}
_HOURS = 24
_DECIMALS = 12  # a mean of equal factors is that factor


def read_scenarios(path: str | Path, case: Case) -> ScenarioSet:
    """Read the case's profiles from a scenario file, keeping the order of its scenarios."""
    profiles = case.profiles
    table = read_table(
        Path(path),
        (*_KEYS[:2], *profiles),
        ("period", "hour"),
        report_unknown=False,
        max_rows=MAX_FACTORS // max(len(profiles), 1),
    )
    names, scenario_of_row = _scenario_names(table)
    check_set_size(str(path), len(names), case.periods, len(profiles))
    daily = "period" not in table.cells and "hour" in table.cells and len(table) > len(names)
    step, steps = ("hour", _HOURS) if daily else ("period", case.periods)
    shares = ("probability", *profiles)
    numbers = read_numbers(table, (step, *shares), shares=shares)
    period_of_row: np.ndarray | slice
    if not daily and _is_steady(table, names, [numbers[name] for name in profiles], steps):
        period_of_row = slice(None)
    else:
        period_of_row = _periods(table, step, numbers[step], steps)
        _check_complete(table, step, names, scenario_of_row * steps + period_of_row, steps)
    factors = np.empty((len(names), steps, len(profiles)))
    for index, profile in enumerate(profiles):
        check_factors(table.refuse, profile, numbers[profile])
        values = numbers[profile][:, None] if isinstance(period_of_row, slice) else numbers[profile]
        factors[scenario_of_row, period_of_row, index] = values
    if daily:
        factors = (_hours_in_periods(case) @ factors).round(_DECIMALS)
    probabilities = checked_probabilities(table, numbers["probability"], scenario_of_row)
    return ScenarioSet(names, probabilities, profiles, factors)


def scenarios_csv(scenarios: ScenarioSet) -> str:
    """The text of a scenario file that reads back bit for bit."""
    _, periods, profiles = scenarios.factors.shape
    # Only the names need quoting and guarding; the numbers go through one template, for speed.
    template = "".join(
        f"{{0}},{period}"
        + "".join(f",{{{1 + period * profiles + index}!r}}" for index in range(profiles))
        + "\n"
        for period in range(periods)
    )
    parts = [csv_text((*_KEYS, *scenarios.profiles), ())]
    for name, probability, horizon in zip(
        scenarios.names, scenarios.probabilities.tolist(), scenarios.factors, strict=True
    ):
        keys = csv_text((name, repr(probability)), ()).removesuffix("\n")
        parts.append(template.format(keys, *horizon.ravel().tolist()))
    return "".join(parts)


def _scenario_names(table: Table) -> tuple[tuple[str, ...], np.ndarray]:
    indexes: dict[str, int] = {}
    runs, lengths, row = [], [], 0
    for cell, rows in groupby(table.cells["scenario"]):
        runs.append(indexes.setdefault(table.name(row, "scenario", cell), len(indexes)))
        lengths.append(len(list(rows)))
        row += lengths[-1]
    scenario_of_row = np.repeat(runs, lengths)
    table.refuse(
        scenario_of_row == indexes.get("", -1), "scenario", "the cell is empty; it needs a name"
    )
    return tuple(indexes), scenario_of_row


def _is_steady(
    table: Table, names: tuple[str, ...], factors: list[np.ndarray], periods: int
) -> bool:
    """Whether each scenario holds one row's factors in every period, however many there are."""
    if "period" not in table.cells:
        if len(table) > len(names):
            raise InputError(
                f"{table.path}: no column 'period', which a scenario of several rows needs"
            )
        return True
    # Earlier imports wrote their operating point once for each period.
    return names == ("source",) and len(table) != periods and not any(map(np.ptp, factors))


def _hours_in_periods(case: Case) -> np.ndarray:
    """By period and hour of the day: the share of the period that falls in that hour."""
    days, clock = np.divmod(case.start_h + case.period_h * np.arange(case.periods + 1), _HOURS)
    elapsed = days[:, None] + np.clip(clock[:, None] - np.arange(_HOURS), 0, 1)
    return np.diff(elapsed, axis=0) / case.period_h


def _periods(table: Table, step: str, values: np.ndarray, steps: int) -> np.ndarray:
    """`step` is the column that counts them: the case's periods, or the hours of a day."""
    table.refuse(values != np.floor(values), step, "{} is not a whole number")
    # Only when both ends say so; anything else is a missing or a surplus period.
    if values.min() == 1 and values.max() == steps:
        table.notice(f"{step}s 1 to {steps} read as 0 to {steps - 1}")
        values = values - 1
    cause = f"{{}} is outside the {_WHOLE[step]}'s {step}s, 0 to {steps - 1}"
    table.refuse((values < 0) | (values >= steps), step, cause)
    return values.astype(np.int64)


def _check_complete(
    table: Table, step: str, names: tuple[str, ...], slots: np.ndarray, steps: int
) -> None:
    counts = np.bincount(slots, minlength=len(names) * steps)
    if counts.max() > 1:
        scenario, period = divmod(int(counts.argmax()), steps)
        first, second = np.flatnonzero(slots == counts.argmax())[:2]
        raise table.error(
            second,
            step,
            f"duplicate {step} {period} of scenario {quoted(names[scenario])}, "
            f"first on {table.where(first)}",
        )
    if counts.min() == 0:
        scenario, period = divmod(int(counts.argmin()), steps)
        raise InputError(
            f"{table.path}: {table.where((slots // steps == scenario).argmax())}: "
            f"scenario {quoted(names[scenario])} is missing {step} {period}; "
            f"the {_WHOLE[step]} has {step}s 0 to {steps - 1}"
        )


def checked_probabilities(
    table: Table, values: np.ndarray, scenario_of_row: np.ndarray
) -> np.ndarray:
    check_probabilities(table.refuse, values)
    first_rows = np.unique(scenario_of_row, return_index=True)[1]
    probabilities = values[first_rows]
    differs = values != probabilities[scenario_of_row]
    if differs.any():
        first = first_rows[scenario_of_row[differs.argmax()]]
        cause = f"{{}} differs from the same scenario's {values[first]:g} on {table.where(first)}"
        table.refuse(differs, "probability", cause)
    return summing_to_one(f"{table.path}: column probability", probabilities)
