"""Staging before a storm, against every placement solved by itself."""

from collections import Counter
from dataclasses import replace
from functools import cache
from itertools import combinations_with_replacement, permutations, product

import numpy as np
import pytest

import stochres
from stochres import Component, InputError, Options, assess_staging, prepare_case
from stochres.case.types import Crew, Depot, Fleet, PrepareSettings, RepairSettings, Travel
from stochres.jobs.hedging.space import Region
from stochres.jobs.hedging.unseen import interval
from stochres.jobs.prepare.space import Placements
from stochres.uncertainty.damage import DamageSet, Storm, after
from tests.builders import branch, bus, small_case, solve, tie

EXACT = {"gap": 0.0, "threads": 1}


def roads(hours):
    """The same drive between any two of the buses 1 to 5, or one for each pair."""
    table = {}
    for a, b in permutations("12345", 2):
        table.setdefault(a, {})[b] = hours(*sorted((a, b)))
    return Travel(table)


def star(**fields):
    """Two loads on their own lines, and one unit, two hours from either."""
    yard = Depot("yard", 1, {"2": 2.0, "3": 2.0}, at="1")
    return small_case(
        [bus(1), bus(2, 100), bus(3, 300)],
        ["1-2", "1-3"],
        periods=4,
        travel=Travel({a: dict.fromkeys(set("123") - {a}, 2.0) for a in "123"}),
        fleets=[Fleet(500, 0.8, {"2": 1, "3": 1}, (yard,), "diesel", black_start=True)],
        **fields,
    )


def storms(*rows):
    return DamageSet(tuple(Storm(f"s{n}", *row) for n, row in enumerate(rows)))


# Each hour dark costs 1,000 at bus 2 and 3,000 at bus 3. A unit that is not there takes two.
MOSTLY_2 = storms((0.8, {"1-2": None}), (0.1, {"1-3": None}), (0.1, {}))


def prepare(case, damage, method="ph", **how):
    settings = {
        key: how.pop(key) for key in ("gap", "cvar", "cvar_weight", "meg_units") if key in how
    }
    options = Options(method=method, **EXACT | settings)
    return prepare_case(case, damage, None, options, mpi=False, **how)


@cache
def random_storm_case(seed):
    rng = np.random.default_rng(seed)
    hours = dict(zip(product("12345", repeat=2), rng.choice([0.5, 1, 2], 25), strict=True))
    travel = roads(lambda a, b: float(hours[a, b]))
    sites = {site: int(rng.integers(1, 3)) for site in rng.permutation(list("2345"))[:2].tolist()}
    with_crew = seed % 2
    depot = Depot("yard", 2 - with_crew, {site: travel.table["1"][site] for site in sites}, at="1")
    lines = ["1-2", "2-3", "1-4", "4-5"]
    case = small_case(
        [bus(1), *(bus(name, float(rng.integers(50, 300))) for name in "2345")],
        [*map(branch, lines), tie("3-5", max_a=12.0)],
        periods=3,
        travel=travel,
        fleets=[Fleet(250, 0.8, sites, (depot,), "diesel", black_start=True, cost_per_kwh=0.3)],
        repair=RepairSettings({}, (Crew("a", "1"),)) if with_crew else None,
        prepare=PrepareSettings(("4",), float(rng.choice([0, 150]))),
    )
    weights = rng.dirichlet(np.ones(2)).tolist()
    broken = (rng.permutation(lines)[: rng.integers(2, 4)].tolist() for _ in weights)
    return case, storms(*((w, dict.fromkeys(b, 1.0)) for w, b in zip(weights, broken, strict=True)))


@cache
def enumerated(seed):
    """The expected cost of each placement, by the places of its units and of its crew."""
    case, damage = random_storm_case(seed)
    (fleet,), costs = case.fleets, {}
    (yard,) = fleet.depots
    spots = combinations_with_replacement(sorted([*fleet.sites, "yard"]), yard.units)
    for units, crew in product(spots, "14" if case.repair else "1"):
        counts = Counter(units)
        if any(counts[site] > room for site, room in fleet.sites.items()):
            continue
        depots = [replace(yard, units=counts.pop("yard", 0))]
        for site, count in counts.items():
            drives = {other: case.travel.table[site].get(other, 0.0) for other in fleet.sites}
            depots.append(Depot(f"at {site}", count, drives, at=site))
        staged = replace(
            case,
            fleets=(replace(fleet, depots=tuple(depots)),),
            repair=case.repair and replace(case.repair, crews=(Crew("a", crew),)),
        )
        costs[units, crew] = case.prepare.move_cost * (counts.total() + (crew != "1")) + sum(
            storm.probability * solve(after(staged, storm), method="ef", ef_start=False).objective
            for storm in damage.storms
        )
    return costs


@pytest.mark.parametrize("method", ["ph", "ef"])
@pytest.mark.parametrize("seed", range(2))
def test_it_matches_every_placement_solved_by_itself(seed, method):
    (case, damage), costs = random_storm_case(seed), enumerated(seed)
    # Where a rating binds, the AC check costs a little more than the linear model's bound.
    staging, least = prepare(case, damage, method, gap=1e-4), min(costs.values())
    units = tuple(sorted(u["at"] for u in staging.units for _ in range(u["units"])))
    assert staging.status == "optimal"
    assert staging.objective == pytest.approx(least)
    assert staging.bound == pytest.approx(least, rel=1e-4)
    assert costs[units, staging.crews[0]["at"] if case.repair else "1"] == pytest.approx(least)
    assert staging.as_is == pytest.approx(costs[("yard",) * len(units), "1"])


def test_a_partial_placement_costs_no_more_than_any_that_completes_it():
    case, damage = random_storm_case(1)
    space, storm = Placements(case), damage.storms[0]

    def cost(region):
        own = solve(space.case_of(region, storm)).objective
        if not space.is_whole(region):
            assert own <= min(map(cost, space.split(region, storm, None, None))) + 1e-6
        return own

    cost(Region())


@pytest.mark.parametrize("method", ["ph", "ef"])
@pytest.mark.parametrize(
    ("fields", "how", "at", "objective"),
    [
        ({"prepare": PrepareSettings(move_cost=1700)}, {}, "yard", 2200),
        ({}, {"cvar": 0.9, "cvar_weight": 0.5}, "3", 0.5 * 1600 + 0.5 * 2000),
    ],
)
def test_the_unit_waits_where_it_saves_most(method, fields, how, at, objective):
    staging = prepare(star(**fields), MOSTLY_2, method, **how)
    assert staging.units == ({"fleet": "diesel", "at": at, "units": 1},)
    assert (staging.objective, staging.status) == (pytest.approx(objective), "optimal")


def test_with_no_roads_a_staged_unit_stays_at_its_site():
    staging = prepare(replace(star(), travel=None), MOSTLY_2)
    assert (staging.objective, staging.as_is) == pytest.approx((0.1 * 12_000, 2200))


def test_with_nothing_to_place_it_prices_the_storms():
    staging = prepare(star(), MOSTLY_2, meg_units=0)
    assert staging.units == ()
    assert staging.objective == staging.as_is == pytest.approx(0.8 * 4000 + 0.1 * 12_000)


class NoIslandAt2(Component):
    def plan(self, first):
        for period in first.periods:
            first.require(first.master("2", period) <= 0)


@pytest.mark.parametrize("method", ["ph", "ef"])
def test_a_users_rule_holds_in_every_storm(method):
    staging = prepare(star(), MOSTLY_2, method, components=[NoIslandAt2()])
    assert (staging.units[0]["at"], staging.status) == ("3", "optimal")
    assert staging.objective == pytest.approx(0.8 * 4000)


def test_unseen_storms_and_one_more_unit():
    unseen = storms(*[(0.25, {"1-2": None})] * 3, (0.25, {"1-3": None}))
    both = storms((0.5, {"1-2": None}), (0.1, {"1-2": None, "1-3": None}), (0.4, {}))
    staging = prepare(star(), both, test_damage=unseen)
    staged, home, _ = staging.test["placements"]
    assert (staged["cost"], home["cost"], home["extra"]) == pytest.approx((1500, 3000, 1500))
    # The differences are 2,000 three times and 0 once, and Student's t for 3 is 3.182.
    assert home["extra_ci95"] == pytest.approx([1500 - 1591.2, 1500 + 1591.2], abs=0.1)
    # With both lines down, the second unit takes bus 3, and the first need not leave bus 2.
    assert [(each["name"], each["saving"]) for each in staging.worth] == [
        ("diesel", pytest.approx(0.1 * 4000))
    ]


def test_one_storm_gives_no_interval():
    assert interval(np.array([5.0]), np.array([1.0])) is None


def test_the_gap_on_unseen_storms():
    staging = prepare(star(), MOSTLY_2)
    wrong = storms(*[(0.25, {"1-3": None})] * 4)
    how = {"options": Options(**EXACT), "batches": 2, "mpi": False}
    assert assess_staging(star(), staging, wrong, **how)["gap_ci95"] == pytest.approx([0, 6000])
    with pytest.raises(InputError, match="equally likely"):
        assess_staging(star(), staging, MOSTLY_2, **how)


def test_the_staged_case_solves_as_it_was_priced(tmp_path):
    prepare(star(), MOSTLY_2, out=tmp_path)
    for fault, cost in (("1-2", 0), ("1-3", 6000)):
        case = stochres.load_case(tmp_path / "case", faults=[fault])
        assert solve(case).objective == pytest.approx(cost)


def test_a_missing_road_is_named_at_once():
    with pytest.raises(InputError, match="no travel time from '2' to '3'"):
        prepare(replace(star(), travel=Travel({"1": {"2": 1.0, "3": 1.0}})), MOSTLY_2)
