"""Energy not served in random storms: our plan, the utilities' two rules, and routes chosen first.

All four get the same search for switching and the same check, so they differ only in their routes.
"""

import argparse
from dataclasses import replace
from functools import partial

import _storms
import matplotlib.pyplot as plt
import pandas as pd
from _study import Row, Study

import stochres
from stochres import Case, Options, ScenarioSet
from stochres.base.clock import Clock
from stochres.base.ranks import Ranks
from stochres.resources.assemble import assemble
from stochres.resources.convert import restore_nothing, states_of
from stochres.search.routes import UTILITY_RULES
from stochres.solve.proposals import find_plans
from stochres.solve.search import Search

OURS, IN_TURN = "together", "repairs, then switching"
POLICIES = (OURS, IN_TURN, *UTILITY_RULES)


def searched(case: Case, scenarios: ScenarioSet, effort: float, policy: str = OURS) -> Search:
    """By the search for plans and the gate alone."""
    search = Search(assemble(case, scenarios), Options(threads=1), Clock(), Ranks())
    nothing = search.check(start := restore_nothing(search.problem))
    plans = search.plans
    plans.trust_start(not nothing.failures)
    if policy != OURS:
        if policy == IN_TURN:  # the best routes for a network that waits for its normal supply
            waiting = searched(_without_ties_and_units(case), scenarios, effort)
            repairs = states_of(waiting.problem, waiting.best.schedule).repairs
        else:
            supply = plans.encoding.normal_supply
            repairs = supply.jobs.repairs(
                supply.jobs.completed(order=UTILITY_RULES[policy](supply))
            )
        plans.parameters, plans.objective = replace(plans.parameters, routes=0.0), 0.0
        plans.start_from(
            [replace(states_of(search.problem, start), repairs=repairs)], compiled=False
        )
    find_plans(search, effort)
    return search


def _without_ties_and_units(case: Case) -> Case:
    closed = tuple(branch for branch in case.branches if branch.closed)
    return replace(
        case,
        branches=closed,
        generators=(),
        storage=(),
        fleet=None,
        fleets=tuple(
            replace(fleet, depots=tuple(replace(depot, units=0) for depot in fleet.depots))
            for fleet in case.fleets
        ),
    )


def unserved_kwh(case: Case, scenarios: ScenarioSet, policy: str, effort: float = 1.0) -> float:
    search = searched(case, scenarios, effort, policy)
    return search.problem.shed_kwh(search.best.schedule)


def one_storm(seed: int, effort: float, tiny: bool) -> Row:
    """On bw33-storm's network and resources, with one price, so that cost is energy."""
    base = stochres.load_case("bw33-storm")
    base = replace(base, buses=tuple(replace(bus, shed_per_kwh=10.0) for bus in base.buses))
    case = _storms.storm(base, *((3, 1, 6) if tiny else (8, 2, 16)), seed)
    scenarios = stochres.make_scenarios(case, 1, seed=seed)
    return {"storm": seed} | {
        name: unserved_kwh(case, scenarios, name, effort) for name in POLICIES
    }


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--effort", type=float, default=1.0, help="of the search for plans")
    study = Study("storms", __doc__, parser)
    effort = study.args.effort
    seeds = range(1 if study.tiny else 20)
    rows = study.run({f"storm-{n}": partial(one_storm, n, effort, study.tiny) for n in seeds})
    if rows is None:
        return
    study.table(rows)
    kwh = rows[list(POLICIES)]
    more = 100 * (kwh.div(kwh[OURS].clip(lower=1e-9), axis=0) - 1)
    summary = {
        "mean_kwh": kwh.mean(),
        "median_more_pct": more.median(),
        "least_more_pct": more.min(),
        "most_more_pct": more.max(),
    }
    study.table(pd.DataFrame(summary).rename_axis("policy").reset_index(), "-summary")
    figure, axes = plt.subplots(figsize=(6, 2.2))
    for row, name in enumerate(POLICIES[1:]):
        axes.plot(more[name], [row] * len(more), "o", alpha=0.5)
    axes.set_yticks(range(len(POLICIES) - 1), POLICIES[1:])
    axes.set(xlabel="more energy not served than with routes and switching together, %")
    axes.margins(y=0.25)
    study.figure(figure)


if __name__ == "__main__":
    main()
