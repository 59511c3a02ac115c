"""Small cases made in memory, for tests."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

import stochres
from stochres import Case, Options, Plan, ScenarioSet
from stochres.base.clock import Clock
from stochres.base.ranks import Ranks
from stochres.case.types import Branch, Bus, Depot, Fleet, Generator, Pv, Substation
from stochres.case.write import case_files
from stochres.model.problem import Problem
from stochres.resources.assemble import assemble
from stochres.resources.convert import to_plan
from stochres.solve.proposals import find_plans
from stochres.solve.search import Search

KV = 10.0
SHED_PRICE = 10.0


def bus(name: str | int, p_kw: float = 0.0, q_kvar: float = 0.0, **fields) -> Bus:
    return Bus(str(name), p_kw, q_kvar, **{"kv": KV, "shed_per_kwh": SHED_PRICE, **fields})


def branch(name: str, r_ohm: float = 0.1, x_ohm: float = 0.1, **fields) -> Branch:
    """`name` is `start-end`, with a suffix such as `/b` for a parallel branch."""
    start, end = name.partition("/")[0].split("-")
    return Branch(name, start, end, r_ohm, x_ohm, **fields)


def tie(name: str, r_ohm: float = 0.1, x_ohm: float = 0.1, **fields) -> Branch:
    return branch(name, r_ohm, x_ohm, closed=False, **fields)


def small_case(buses: Iterable[Bus], branches: Iterable[Branch | str], **fields) -> Case:
    """By default: a large substation at the first bus, no fault, and one period of an hour."""
    buses = tuple(buses)
    defaults = {
        "name": "small",
        "substations": (Substation(buses[0].name, 10_000),),
        "faults": (),
        "periods": 1,
        "period_h": 1.0,
    }
    fields = {key: tuple(v) if isinstance(v, list) else v for key, v in fields.items()}
    lines = tuple(branch(each) if isinstance(each, str) else each for each in branches)
    return Case(buses=buses, branches=lines, **(defaults | fields))


def scenario_set(case: Case, probabilities=None, **profiles) -> ScenarioSet:
    """Each keyword gives a profile's factors, by [scenario][period] or by period. Others are 1."""
    given = {name: np.atleast_2d(rows) for name, rows in profiles.items()}
    count = max((len(rows) for rows in given.values()), default=1)
    factors = np.ones((count, case.periods, len(case.profiles)))
    for name, rows in given.items():
        factors[:, :, case.profiles.index(name)] = rows
    weights = np.full(count, 1 / count) if probabilities is None else np.array(probabilities)
    return ScenarioSet(tuple(f"s{n}" for n in range(count)), weights, case.profiles, factors)


def write_case(case: Case, folder: Path, scenarios: ScenarioSet | None = None) -> Path:
    """A case folder, with `scenarios` as the case's own file."""
    folder.mkdir(parents=True, exist_ok=True)
    if scenarios is not None:
        stochres.save_scenarios(scenarios, folder / "days.csv")
        case = replace(case, scenario_file=Path("days.csv"))
    for name, text in case_files(case).items():
        (folder / name).write_text(text, encoding="utf-8")
    return folder


def problem_of(
    case: Case, scenarios: ScenarioSet | None = None, components=(), **settings
) -> Problem:
    """`settings` are fields of `Options`."""
    return assemble(
        case, scenarios or scenario_set(case), Options(**settings)._settings(), components
    )


def search_of(problem: Problem, **settings) -> Search:
    """To optimality on one thread, unless `settings` say otherwise."""
    options = Options(**{"gap": 0.0, "threads": 1, **settings})
    return Search(problem, options, Clock(options.time_limit), Ranks())


def solve(case: Case, scenarios: ScenarioSet | None = None, components=(), **settings) -> Plan:
    """To optimality on one thread, unless `settings` say otherwise."""
    options = Options(**{"gap": 0.0, "threads": 1, "time_limit": 60, **settings})
    return stochres.solve_case(
        case,
        scenario_set(case) if scenarios is None else scenarios,
        options,
        mpi=False,
        components=components,
    )


def found(case: Case, scenarios: ScenarioSet | None = None, components=(), **settings) -> Plan:
    """By the search for plans and the gate alone."""
    search = search_of(problem_of(case, scenarios, components, **settings), **settings)
    find_plans(search, 2e6 / search.plans.work)
    return replace(to_plan(search.problem, search.best.schedule), objective=search.objective)


def served(plan: Plan, period: int = -1) -> set[str]:
    return set(plan.periods[period].served)


def random_case(seed: int, priced: bool = False) -> tuple[Case, ScenarioSet]:
    """5 to 8 buses with every kind of resource. Voltage, current and ratings all bind at times.

    A few seeds have no plan under firm recourse. `priced` changes nothing but the price.
    """
    rng = np.random.default_rng(seed)
    case = random_network(rng, int(rng.integers(5, 9)), ties=int(rng.integers(1, 4)))
    case = replace(case, name=f"random{seed}", emergency_per_kwh=40.0 if priced else None)
    return case, random_scenarios(rng, case, int(rng.integers(2, 5)))


def random_network(rng: np.random.Generator, size: int, *, ties: int) -> Case:
    """Bus 1 is the substation of two feeders, and the first of them has a fault near its head."""
    names = [str(number) for number in range(1, size + 1)]
    buses = [bus("1"), *(_random_bus(rng, name) for name in names[1:])]
    pairs = [(1, 2), (1, 3), (2, 4)]
    pairs += [(int(rng.integers(max(2, end - 4), end)), end) for end in range(5, size + 1)]
    branches = [
        _random_branch(rng, pair, size, switchable=bool(n < 2 or rng.random() < 0.75))
        for n, pair in enumerate(pairs)
    ]
    spare = [(a, b) for b in range(3, size + 1) for a in range(2, b) if (a, b) not in pairs]
    for choice in rng.permutation(len(spare))[:ties]:
        branches.append(_random_branch(rng, spare[choice], size, closed=False))
    faults = [branches[0].name]
    if rng.random() < 0.4:
        faults.append(branches[rng.integers(1, len(pairs))].name)

    def places(low: int, high: int) -> list[str]:
        return rng.permutation(names[1:])[: rng.integers(low, high + 1)].tolist()

    total = sum(each.p_kw for each in buses)
    return small_case(
        buses,
        branches,
        substations=[
            Substation("1", round(total * rng.uniform(0.9, 2)), export=bool(rng.random() < 0.3))
        ],
        generators=[
            Generator(
                place,
                kva=float(rng.integers(200, 700)),
                power_factor=0.8 if rng.random() < 0.5 else None,
                black_start=bool(rng.random() < 0.7),
            )
            for place in places(1, 2)
        ],
        pv=[Pv(place, float(rng.integers(200, 1200))) for place in places(0, 2)],
        fleet=_random_fleet(rng, dict.fromkeys(places(1, 2), 2)) if rng.random() < 0.6 else None,
        faults=faults,
        periods=int(rng.integers(2, 4)),
        v_min=0.95,
        curtail_per_kwh=float(rng.choice([0.0, 0.1, 1.0])),
    )


def random_scenarios(rng: np.random.Generator, case: Case, count: int) -> ScenarioSet:
    shape = (count, case.periods)
    profiles = {name: rng.uniform(0.4, 1.15, shape).round(2) for name in case.load_profiles}
    if case.pv:
        profiles["pv"] = rng.uniform(-0.3, 1, shape).clip(min=0).round(2)
    weights = rng.integers(1, 5, count)
    return scenario_set(case, weights / weights.sum(), **profiles)


def _random_bus(rng: np.random.Generator, name: str) -> Bus:
    p_kw = float(rng.integers(80, 400))
    return bus(
        name,
        p_kw,
        round(p_kw * rng.uniform(0.1, 0.6)),
        shed_per_kwh=float(rng.choice([5, 10, 10, 20])),
        dr_share=float(rng.choice([0, 0.1, 0.25])),
        profile=str(rng.choice(["load", "load", "shops"])),
        capacitor_kvar=100.0 if rng.random() < 0.1 else 0.0,
    )


def _random_branch(rng: np.random.Generator, pair: tuple[int, int], size: int, **fields) -> Branch:
    start, end = pair if rng.random() < 0.7 else pair[::-1]
    r_ohm, x_ohm = (rng.uniform(2, 20, 2) / size).round(2).tolist()
    max_a = float(rng.integers(5, 12) * size) if rng.random() < 0.4 else None
    tap = float(rng.choice([0.98, 1.02])) if rng.random() < 0.1 else 1.0
    return branch(f"{start}-{end}", r_ohm, x_ohm, max_a=max_a, tap=tap, **fields)


def _random_fleet(rng: np.random.Generator, sites: Mapping[str, int]) -> Fleet:
    depots = (
        Depot(name, int(rng.integers(1, 3)), {s: float(rng.choice([0, 0.5, 1.5])) for s in sites})
        for name in ("north", "south")[: rng.integers(1, 3)]
    )
    return Fleet(150.0, 0.8, dict(sites), tuple(depots))
