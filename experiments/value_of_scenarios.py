"""What more scenarios buy: plans judged on real days that they never saw, and VSS and EVPI."""

from dataclasses import replace
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from _study import Row, Study, Task
from scipy import stats

import stochres

OPTIONS = stochres.Options(static=True, dr=False, meg_units=0, gap=0.002, time_limit=120)
EMERGENCY_PRICE = 100.0
HELD_OUT = 0.3
SETS = {
    "mean day": (1, "kmeans"),
    "2 per period": (2, "per-period"),
    "10 random days": (10, "days"),
    "10 k-means": (10, "kmeans"),
    "100 k-means": (100, "kmeans"),
    "1,000 synthetic": (1000, "synthetic"),
}


def priced_case() -> stochres.Case:
    return stochres.load_case("bw33", emergency_per_kwh=EMERGENCY_PRICE)


def out_of_sample(label: str, seed: int) -> Row:
    """On a day that a firm plan fails, load has to be cut: that energy counts as not served."""
    case, (count, sampling) = stochres.load_case("bw33"), SETS[label]
    training, unseen = stochres.split_history(case, HELD_OUT, seed=seed)
    scenarios = stochres.make_scenarios(case, count, sampling=sampling, seed=seed, history=training)
    plan = stochres.solve_case(case, scenarios, OPTIONS, mpi=False)
    firm = stochres.check_plan(case, plan, unseen, mpi=False)
    priced = stochres.check_plan(priced_case(), plan, unseen, mpi=False)
    assert priced.emergency and priced.shed_kwh is not None
    return {
        "planned_on": label,
        "served_pct": plan.periods[-1].served_pct,
        "failed_pct": 100 * firm.failure_rate,
        "cut_kwh": priced.emergency["expected_kwh"],
        "not_served_kwh": priced.shed_kwh + priced.emergency["expected_kwh"],
        "priced_cost": priced.objective,
    }


def priced_plan(kind: str, count: int, index: int = 0) -> Row:
    """The stochastic plan, the mean day's plan, or one with perfect knowledge of a scenario."""
    case = priced_case()
    whole = stochres.make_scenarios(case, count)
    known = {
        "mean": np.average(whole.factors, axis=0, weights=whole.probabilities),
        "perfect": whole.factors[index],
    }
    planned_on = whole
    if kind in known:
        planned_on = replace(
            whole, names=(kind,), probabilities=np.ones(1), factors=known[kind][None]
        )
    plan = stochres.solve_case(case, planned_on, OPTIONS, mpi=False)
    weight = whole.probabilities[index] if kind == "perfect" else 1.0
    high, low = plan.objective, plan.bound
    if kind == "mean":
        high = low = stochres.check_plan(case, plan, whole, mpi=False).objective
    return {"kind": kind, "high": weight * high, "low": weight * low}


def with_intervals(rows: pd.DataFrame) -> pd.DataFrame:
    """Means over the seeds, each with the half-width of its 95% t interval."""
    measures = ["served_pct", "failed_pct", "cut_kwh", "not_served_kwh", "priced_cost"]
    groups = rows.groupby("planned_on", sort=False)[measures]
    half = groups.sem() * stats.t.ppf(0.975, groups.size().iloc[0] - 1)
    table = groups.mean().join(half.add_suffix("_ci95"))
    return table[[name + suffix for name in measures for suffix in ("", "_ci95")]].reset_index()


def information_values(rows: pd.DataFrame) -> pd.DataFrame:
    """`low` and `high` are proven limits: they allow for each solve's gap."""
    cost = rows.groupby("kind")[["low", "high"]].sum().T
    stochastic, mean, perfect = cost["stochastic"], cost["mean"], cost["perfect"]
    values = {
        "stochastic plan": stochastic.tolist(),
        "mean day's plan": mean.tolist(),
        "perfect information": perfect.tolist(),
        "VSS": [mean.low - stochastic.high, mean.high - stochastic.low],
        "EVPI": [stochastic.low - perfect.high, stochastic.high - perfect.low],
    }
    return pd.DataFrame(
        [[k, *v] for k, v in values.items()], columns=["expected_cost", "low", "high"]
    )


def draw(table: pd.DataFrame) -> plt.Figure:
    labels = {
        "failed_pct": "unseen days on which the plan fails, %",
        "not_served_kwh": "energy not served per day, kWh",
        "priced_cost": f"cost with cuts at {EMERGENCY_PRICE:g} per kWh",
    }
    figure, axes = plt.subplots(1, len(labels), figsize=(10, 2.8), sharey=True)
    for axis, (name, label) in zip(axes, labels.items(), strict=True):
        axis.barh(table["planned_on"], table[name], xerr=table[f"{name}_ci95"], capsize=3)
        axis.set_xlabel(label)
        axis.locator_params(axis="x", nbins=4)
    axes[0].invert_yaxis()
    return figure


def main() -> None:
    study = Study("value_of_scenarios", __doc__)
    labels, seeds, count = (list(SETS)[:1], 2, 2) if study.tiny else (list(SETS), 10, 30)
    tasks: dict[str, Task] = {
        f"{SETS[label][1]}-{SETS[label][0]}-seed{seed}": partial(out_of_sample, label, seed)
        for label in labels
        for seed in range(seeds)
    }
    tasks |= {kind: partial(priced_plan, kind, count) for kind in ("stochastic", "mean")}
    tasks |= {f"perfect-{s}": partial(priced_plan, "perfect", count, s) for s in range(count)}
    if (rows := study.run(tasks)) is not None:
        table = with_intervals(rows)
        study.table(table)
        study.table(information_values(rows), "-information")
        study.figure(draw(table))


if __name__ == "__main__":
    main()
