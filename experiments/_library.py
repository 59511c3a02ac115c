"""The instances of the benchmark library, each made from its source."""

import lzma
import random
import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import _networks
import _storms

import stochres
from stochres import Case
from stochres.case.bundled import bundled_folder
from stochres.case.types import ColdLoad

STORE = bundled_folder() / "benchmark"
Recipe = Callable[[Path], Case]  # it may write in the folder that it is given


def stored_plan(name: str, folder: Path) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"{name}.json"
    path.write_bytes(lzma.decompress((STORE / f"{name}.json.xz").read_bytes()))
    return path


def build(name: str, folder: Path) -> Case:
    """Write the case with its scenarios to `folder`, unless it is there."""
    if not (folder / "case.toml").exists():
        recipe, days = INSTANCES[name]
        with tempfile.TemporaryDirectory() as scratch:
            case = replace(recipe(Path(scratch)), name=name)
            if days:
                case = replace(case, history=case.history or stochres.load_case("bw33").history)
                scenarios = stochres.make_scenarios(case, days, sampling="days")
                stochres.save_scenarios(scenarios, path := Path(scratch, "days.csv"))
                case = replace(case, scenario_file=path)
            stochres.save_case(replace(case, history=None), folder)
    return stochres.load_case(folder)


def _bundled(name: str, **fields: object) -> Recipe:
    return lambda _: replace(stochres.load_case(name), **fields)


def _written(write: Callable[[Path], Path]) -> Recipe:
    return lambda scratch: stochres.load_case(write(scratch / "network"))


def _two_megs(network: Recipe) -> Recipe:
    """With all five, nearly no load is lost."""

    def recipe(scratch: Path) -> Case:
        case = network(scratch)
        depots = tuple(replace(depot, units=2) for depot in case.fleet.depots)
        return replace(case, fleet=replace(case.fleet, depots=depots))

    return recipe


def _stormy(network: Recipe, faults: int, crews: int, periods: int, seed: int = 1) -> Recipe:
    return lambda scratch: _storms.storm(network(scratch), faults, crews, periods, seed)


def _with_fleet(seed: int, **fields: object) -> Recipe:
    def recipe(scratch: Path) -> Case:
        case = _stormy(_bundled("bw33-storm"), 8, 1, 16, seed)(scratch)
        return replace(case, fleets=(replace(case.fleets[0], **fields),))

    return recipe


def _many_trips(scratch: Path) -> Case:
    case, sites = _with_fleet(2, trips=3)(scratch), [str(bus) for bus in range(5, 34, 4)]
    depot = replace(case.fleets[0].depots[0], arrival_h=dict.fromkeys(sites, 1.0), connect_h={})
    fleet = replace(case.fleets[0], sites=dict.fromkeys(sites, 1), depots=(depot,))
    return replace(case, fleets=(fleet,))


def _replan(name: str, hours: float, fault: str) -> Recipe:
    def recipe(scratch: Path) -> Case:
        case, plan = build(name, scratch / "before"), stored_plan(f"{name}-earlier", scratch)
        later = stochres.advance_case(case, plan, hours, scratch / "after", faults=[fault])
        return stochres.load_case(later)

    return recipe


def _meshed(folder: Path) -> Path:
    return _networks.meshed_network(folder, limits="v_min = 0.90\nmax_a = 200")


def _radial(scratch: Path) -> Case:
    case = _written(_meshed)(scratch)
    return replace(case, branches=tuple(branch for branch in case.branches if branch.closed))


def _unbalanced(folder: Path) -> Path:
    """Three trunks of six sections, each with a lateral on one phase, and three ties."""
    draws = random.Random(1)
    script = [
        "New Circuit.town basekv=12.47 bus1=s pu=1.03 r1=0.1 x1=0.5 r0=0.2 x0=1",
        "New LineCode.trunk nphases=3 units=km normamps=150 r1=0.3 x1=0.4 r0=0.7 x0=1.3",
        "New LineCode.one nphases=1 units=km normamps=80 rmatrix=[0.8] xmatrix=[0.85]",
    ]
    for trunk in "abc":
        for number in range(6):
            bus, above = f"{trunk}{number}", f"{trunk}{number - 1}" if number else "s"
            phase, kw = draws.randint(1, 3), draws.randint(150, 450)
            script += [
                f"New Line.sw{bus} {above} {bus}s switch=yes",
                f"New Line.{bus} {bus}s {bus} trunk 1.2 units=km",
                f"New Line.{bus}l phases=1 bus1={bus}.{phase} bus2={bus}l.{phase} linecode=one",
                f"New Load.{bus} phases=1 bus1={bus}l.{phase} kv=7.2 kw={kw} pf=0.95",
            ]
    for ends in ("a5 b5", "b3 c4", "c5 a2"):
        name = f"Line.tie{ends.replace(' ', '')}"
        script += [f"New {name} {ends} switch=yes", f"Open {name} 1"]
    source = folder.with_suffix(".dss")
    source.write_text("\n".join([*script, "Set voltagebases=[12.47]", "Calcvoltagebases"]))
    return stochres.import_network(source, folder).path


_LARGE = _written(_networks.large_feeder)
# By name: how it is made, and its number of days from the history. With 0 it keeps its own.
INSTANCES: dict[str, tuple[Recipe, int]] = {
    "bw33": (_two_megs(_bundled("bw33")), 100),
    "bw33-blackout": (_bundled("bw33", faults=("1-2",)), 20),
    "bw33-priced": (_two_megs(_bundled("bw33", emergency_per_kwh=100.0)), 20),
    "bw33-profiles": (_two_megs(_written(_networks.several_profiles)), 50),
    "bw33-storm": (_bundled("bw33-storm"), 0),
    "bw33-crews-1": (_stormy(_bundled("bw33"), 7, 2, 24, seed=1), 1),
    "bw33-crews-2": (_stormy(_bundled("bw33"), 7, 2, 24, seed=2), 5),
    "bw33-cold-load": (_bundled("bw33-storm", cold_load=ColdLoad(1.8, 2.0)), 0),
    "bw33-tight-fuel": (_with_fleet(1, fuel_kwh=700.0), 2),
    "bw33-trips": (_many_trips, 1),
    "bw33-replan": (_replan("bw33-storm", 4, "14-15"), 0),
    "tpc83": (_bundled("tpc83"), 20),
    "tpc83-storm": (_bundled("tpc83-storm"), 100),
    "tpc83-replan": (_replan("tpc83-storm", 4, "S1-1"), 0),
    "phases-storm": (_stormy(_written(_unbalanced), 8, 2, 16), 5),
    "136-feeders-lost": (_written(_meshed), 0),
    "136-radial-storm": (_stormy(_radial, 30, 4, 48), 20),
    "136-meshed-storm": (_stormy(_written(_meshed), 30, 4, 48), 20),
    "1001-feeders-lost": (_LARGE, 20),
    "1001-storm": (_stormy(_LARGE, 100, 20, 72), 1),
}
# The search's parameters were chosen on these storms, or on their networks and resources.
TUNED = {
    *("bw33", "bw33-storm", "bw33-crews-1", "bw33-crews-2", "bw33-cold-load"),
    *("tpc83", "tpc83-storm", "136-radial-storm", "136-meshed-storm", "1001-storm"),
}
