"""`details.json`: what the report needs beyond the plan, so that a result folder stands alone."""

import hashlib
import json

import numpy as np

from stochres.evaluate.layout import NOT_POWER
from stochres.evaluate.outputs import outputs_of
from stochres.evaluate.statistics import quantiles
from stochres.plan.outcome import outages
from stochres.plan.types import Plan
from stochres.report.network import network_details
from stochres.solve.search import Checked, Search

NAME = "details.json"
FORMAT = 1
_BANDS = {"min": 0.0, "p5": 0.05, "median": 0.5, "p95": 0.95, "max": 1.0}
_VOLTAGE_LIMITS = ("v_min", "v_max")


def details_json(plan: Plan, search: Search, best: Checked) -> str:
    limits = best.evaluation.ac.limits if best.evaluation.ac else ()
    stocks = stock_bands(search, best)
    details = {
        "format": FORMAT,
        **network_details(search.problem.case),
        "bands": _bands(search, best),
        "stocks": {title: {k: v[1:] for k, v in band.items()} for title, band in stocks.items()},
        "opening": {title: [v[0] for v in band.values()] for title, band in stocks.items()},
        "outages": {bus: own for bus, own in outages(search.problem.case, plan).items() if own},
        "loadings": [
            {"kind": each.kind, "name": each.name, "period": each.period, "share": each.value}
            for each in limits
            if each.kind not in _VOLTAGE_LIMITS
        ],
        "voltages": [
            {"bus": each.name, "period": each.period, "v": each.value}
            for each in limits
            if each.kind in _VOLTAGE_LIMITS
        ],
        "trace": search.trace,
        "iterations": [vars(row) for row in search.iterations],
        "decisions": decision_digests(plan),
    }
    return json.dumps(details, ensure_ascii=False, allow_nan=False) + "\n"


def decision_digests(plan: Plan) -> dict[str, str]:
    """They tell whether a plan is still the one that the bands describe."""
    decisions = {
        "masters": sorted(plan.masters),
        "meg": sorted((trip.depot, trip.bus, trip.units) for trip in plan.meg),
        "periods": [(sorted(period.served), sorted(period.closed)) for period in plan.periods],
        "switching": [(s.period, s.action, s.branch, s.bus, s.units) for s in plan.switching],
        "periods.masters": [sorted(plan.masters_in(t)) for t in range(len(plan.periods))],
        "repairs": [(repair.crew, repair.job) for repair in plan.repairs],
        "periods.running": [(p.running, p.stopped) for p in plan.periods],
        "components": sorted((name, sorted(keys)) for name, keys in plan.components.items()),
    }
    return {
        name: hashlib.sha256(json.dumps(value).encode()).hexdigest()[:16]
        for name, value in decisions.items()
    }


def stock_bands(search: Search, best: Checked) -> dict[str, dict[str, list[float]]]:
    """By title: the kWh at the start, and at the end of each period."""
    problem, bands, found = (
        search.problem,
        outputs_of(search.evaluator.layout, best.evaluation).stocks,
        {},
    )
    opening = problem.stocks.opening(problem.scenarios, range(len(problem.scenarios)))
    for account, start in zip(problem.stocks.accounts, opening, strict=True):
        if band := bands.get((account.owner, key := str(account.stock.key))):
            firsts = start.min(), problem.scenarios.probabilities @ start, start.max()
            rows = np.column_stack([firsts, [band.low, band.mean, band.high]]).round(2) + 0.0
            title = account.stock.title or f"{account.owner}: {key}"
            found[title] = dict(zip(("min", "mean", "max"), rows.tolist(), strict=True))
    return found


def _bands(search: Search, best: Checked) -> dict[str, dict[str, list[float]]]:
    """By period, over the operable scenarios. Power is in kW."""
    totals, weights = best.evaluation.totals, best.evaluation.probabilities.copy()
    assert totals is not None
    weights[best.evaluation.failed] = 0
    bands = {}
    for name, values in zip(search.evaluator.layout.names, totals, strict=True):
        if name == "cost":
            continue
        scaled = values.astype(float) * (1 if name in NOT_POWER else search.problem.grid.base_kva)
        rows = quantiles(scaled[weights > 0], weights[weights > 0], list(_BANDS.values()))
        bands[name] = dict(zip(_BANDS, rows.round(4).tolist(), strict=True))
        bands[name]["mean"] = (weights @ scaled / weights.sum()).round(4).tolist()
    return bands
