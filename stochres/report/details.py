"""`details.json`: what the report needs beyond the plan, so that a result folder stands alone."""

import hashlib
import json

from stochres.evaluate.layout import NOT_POWER
from stochres.evaluate.outputs import outputs_of
from stochres.evaluate.statistics import quantiles
from stochres.plan.types import Plan
from stochres.report.network import network_details
from stochres.solve.search import Checked, Search

NAME = "details.json"
FORMAT = 1
_BANDS = {"min": 0.0, "p5": 0.05, "median": 0.5, "p95": 0.95, "max": 1.0}
_VOLTAGE_LIMITS = ("v_min", "v_max")


def details_json(plan: Plan, search: Search, best: Checked) -> str:
    limits = best.evaluation.ac.limits if best.evaluation.ac else ()
    details = {
        "format": FORMAT,
        **network_details(search.problem.case),
        "bands": _bands(search, best),
        "stocks": _stocks(search, best),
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
        "repairs": [(repair.crew, repair.branch) for repair in plan.repairs],
        "components": sorted((name, sorted(keys)) for name, keys in plan.components.items()),
    }
    return {
        name: hashlib.sha256(json.dumps(value).encode()).hexdigest()[:16]
        for name, value in decisions.items()
    }


def _stocks(search: Search, best: Checked) -> dict[str, dict[str, list[float]]]:
    """By title: the kWh left at the end of each period."""
    stocks = outputs_of(search.evaluator.layout, best.evaluation).stocks
    titles = {(a.owner, str(a.stock.key)): a.stock.title for a in search.problem.stocks.accounts}
    return {
        titles[owner, key] or f"{owner}: {key}": {
            name: levels.round(2).tolist()
            for name, levels in (("min", band.low), ("mean", band.mean), ("max", band.high))
        }
        for (owner, key), band in stocks.items()
    }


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
