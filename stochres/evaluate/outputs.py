"""An evaluation's figures by name, in kW, kvar, kWh and cost units."""

from dataclasses import dataclass

import numpy as np

from stochres.evaluate.evaluation import Evaluation
from stochres.evaluate.layout import NOT_POWER, Layout
from stochres.model.schedule import Schedule


@dataclass(frozen=True)
class Band:
    """By period, over the operable scenarios."""

    mean: np.ndarray
    low: np.ndarray
    high: np.ndarray


@dataclass(frozen=True)
class UnitOutput:
    kind: str  # "substation", "generator", or a component's name
    bus: str
    label: str | None
    p: Band
    q: Band


@dataclass(frozen=True)
class Outputs:
    units: tuple[UnitOutput, ...]
    totals: dict[str, Band]  # by `Layout.names`
    shifts: dict[str, Band]  # by bus: DR's change of its load
    stocks: dict[tuple[str, str], Band]  # by component and key: the level at each period's end


def outputs_of(layout: Layout, evaluation: Evaluation) -> Outputs:
    grid, operable = layout.problem.grid, 1 - evaluation.failed_probability

    def band(row: int, scale: float = grid.base_kva) -> Band:
        own = (evaluation.mean[row] / operable, evaluation.low[row], evaluation.high[row])
        return Band(*(scale * values for values in own))

    mean, low, high = evaluation.levels
    return Outputs(
        units=tuple(
            UnitOutput(
                unit.kind,
                grid.names[unit.bus],
                unit.label,
                band(layout.p.start + index),
                band(layout.q.start + index),
            )
            for index, unit in enumerate(layout.units)
            if unit.listed
        ),
        totals={
            n: band(row, 1 if n in NOT_POWER else grid.base_kva) for n, row in layout.total.items()
        },
        shifts={
            grid.names[bus]: band(layout.stored.start + row, grid.base_kva * grid.load[bus].real)
            for row, bus in zip(layout.dr_stocks, layout.dr_buses, strict=True)
        },
        stocks={
            (account.owner, str(account.stock.key)): Band(mean[row] / operable, low[row], high[row])
            for row, account in enumerate(layout.problem.stocks.accounts)
            if not (account.room or account.ramp)
        },
    )


def expected_costs(layout: Layout, schedule: Schedule, evaluation: Evaluation) -> dict[str, float]:
    """The terms of the expected cost, by name."""
    problem, probabilities = layout.problem, evaluation.probabilities
    costs = {"shedding": float(problem.shed_cost[~schedule.served].sum())}
    costs |= {name: float(own.sum()) for name, own in layout.costs_in(evaluation.mean).items()}
    in_the_dark = problem.dark_kwh(schedule, problem.zone_supply) * problem.case.curtail_per_kwh
    when_failing = float(probabilities[evaluation.failed] @ evaluation.cost[evaluation.failed])
    costs["curtailment"] += in_the_dark + when_failing
    for name, cost in evaluation.decision_costs.items():
        costs[name] = costs.get(name, 0.0) + cost
    return costs


def stock_levels(layout: Layout, evaluation: Evaluation) -> dict[tuple[str, str], np.ndarray]:
    """[scenario, period]: kWh at each period's end, DR's too. It needs the kept values."""
    assert evaluation.values is not None
    problem, stocks = layout.problem, layout.problem.stocks
    opening = stocks.opening(problem.scenarios, range(len(problem.scenarios)))
    levels = stocks.levels(opening, evaluation.values[layout.stored])
    return {(owner, str(key)): levels[row] for (owner, key), row in stocks.index.items()}
