"""What each resource is worth: every subset solved, and the credit shared by Shapley values."""

from dataclasses import replace
from functools import partial
from itertools import combinations, permutations

import matplotlib.pyplot as plt
import pandas as pd
from _study import Row, Study

import stochres

RESOURCES = ("DR", "MEGs", "islanding", "dynamic")


def solve(subset: tuple[str, ...], count: int) -> Row:
    case = stochres.load_case("bw33")
    if "islanding" not in subset:
        followers = tuple(replace(unit, black_start=False) for unit in case.generators)
        case = replace(case, generators=followers)
    options = stochres.Options(
        static="dynamic" not in subset,
        dr="DR" in subset,
        meg_units=2 if "MEGs" in subset else 0,
        gap=0.005,
        time_limit=120,
    )
    plan = stochres.solve_case(case, stochres.make_scenarios(case, count), options, mpi=False)
    return {
        "resources": " ".join(subset) or "none",
        "objective": plan.objective,
        "shed_kwh": plan.shed_kwh,
        "gap": plan.gap,
    }


def shapley(shed: dict[frozenset[str], float], resources: tuple[str, ...]) -> pd.DataFrame:
    """Each resource's saving, over all the orders in which the resources can be added."""
    savings = [
        (resource, shed[frozenset(order[:place])] - shed[frozenset(order[: place + 1])])
        for order in permutations(resources)
        for place, resource in enumerate(order)
    ]
    by_resource = pd.DataFrame(savings, columns=["resource", "kwh"]).groupby("resource", sort=False)
    return by_resource["kwh"].agg(shapley_kwh="mean", least_kwh="min", most_kwh="max").reset_index()


def draw(values: pd.DataFrame) -> plt.Figure:
    figure, axis = plt.subplots(figsize=(5.5, 2.6))
    axis.barh(values["resource"], values["shapley_kwh"], label="Shapley value")
    axis.hlines(
        values["resource"],
        values["least_kwh"],
        values["most_kwh"],
        "black",
        label="range over the orders",
    )
    axis.set_xlabel("expected energy saved per day, kWh")
    figure.legend(frameon=False, ncols=2, loc="outside upper center")
    return figure


def main() -> None:
    study = Study("resources", __doc__)
    resources, count = (("islanding",), 2) if study.tiny else (RESOURCES, 100)
    subsets = [s for size in range(len(resources) + 1) for s in combinations(resources, size)]
    rows = study.run({"-".join(s) or "none": partial(solve, s, count) for s in subsets})
    if rows is not None:
        values = shapley(
            dict(zip(map(frozenset, subsets), rows["shed_kwh"], strict=True)), resources
        )
        study.table(rows, "-subsets")
        study.table(values)
        study.figure(draw(values))


if __name__ == "__main__":
    main()
