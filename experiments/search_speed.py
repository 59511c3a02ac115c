"""What the search for plans reaches within short limits, from one subproblem to 20,000 buses.

Run it on an otherwise idle machine, after one solve has compiled the search.
"""

import argparse
import shlex
import time
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import median

import _networks
import _storms
from _study import Row, Study, Task
from benchmark import measure

import stochres
from stochres import Case
from stochres.resources.assemble import assemble
from stochres.search.plans import WORK_PER_SECOND, PlanSearch, cost_of
from stochres.search.routes import UTILITY_RULES
from stochres.search.solutions import solution_of

_NOTHING = (
    "import stochres\nclass Nothing(stochres.Component):\n    def operate(self, point): ...\n"
)
_PAPER = "bw33 --meg-units 2 --scenarios 100"


def storm_case(name: str, folder: Path) -> Path:
    network = folder / f"{name}-network"
    if name == "136":
        case = stochres.load_case(_networks.meshed_network(network, "v_min = 0.90\nmax_a = 200"))
        return _storms.save(_storms.storm(case, 30, 4, 48, seed=1), folder / name)
    feeders, faults, crews = {"1001": (8, 100, 20), "20000": (159, 2000, 200)}[name]
    case = stochres.load_case(_networks.large_feeder(network, feeders))
    if feeders > 8:
        case = replace(case, substations=(replace(case.substations[0], kva=1.6e6),))
    return _storms.save(_storms.storm(case, faults, crews, 72, seed=1), folder / name)


def whole(name: str, arguments: str, out: Path, storm: str = "", cold: bool = False) -> Row:
    case = shlex.quote(str(storm_case(storm, out / "cases"))) if storm else ""
    return measure(name, f"solve {case} {arguments}", 1, out / "runs", cold)


def by_rules(out: Path) -> Row:
    """The cost of the dark zones with each utility rule's routes, and the search's switching."""
    case = stochres.load_case(storm_case("20000", out / "cases"))
    plans, row = PlanSearch(assemble(case, stochres.load_scenarios(case)), 0), {}
    plans.parameters, supply = replace(plans.parameters, routes=0.0), plans.encoding.normal_supply
    plans.start_from([None], compiled=True)
    (run,) = plans.runs(1, 8 * plans.work, compiled=True)
    for name, rule in UTILITY_RULES.items():
        start = solution_of(plans.encoding, None, supply.jobs.completed(order=rule(supply)))
        start = plans._chain(plans.lessons, compiled=True).load(start)
        row[name] = cost_of(plans.anneal(replace(run, start=start), float).best)
    return {"job": "20000-rules", **row}


def subproblems(count: int, longest: float) -> Row:
    """Random storms of bw33 on one thread, by the search's own estimate and with no check.

    The near plan is the best one for the same storm with one repair an hour longer.
    """
    rows = []
    for seed in range(1, count + 1):
        case = _storms.storm(stochres.load_case("bw33"), 7, 2, 24, seed)
        hours = case.repair.hours | {case.faults[0]: case.repair.hours[case.faults[0]] + 1}
        near = _searched(replace(case, repair=replace(case.repair, hours=hours)), longest / 4)[0]
        quick, warm = _searched(case, 0.1), _searched(case, 0.01, near.plan())
        runs = quick, warm, _searched(case, longest)
        best = min(cost_of(each[0].leader) for each in runs) or 1.0
        excess = [100 * (cost_of(each[0].leader) / best - 1) for each in (quick, warm)]
        rows.append((*excess, quick[1], warm[1], quick[2]))
    names = ("cold_pct", "near_pct", "cold_s", "near_s", "tables_s")
    row = {name: median(own) for name, own in zip(names, zip(*rows, strict=True), strict=True)}
    within = {
        f"{n}_within_2": sum(own[k] <= 2 for own in rows) for k, n in enumerate(("cold", "near"))
    }
    return {"job": "subproblem", "storms": count, **row, **within}


def _searched(
    case: Case, seconds: float, start: stochres.Plan | None = None
) -> tuple[PlanSearch, float, float]:
    """With the seconds of the search, and those of making its tables."""
    scenarios, before = stochres.load_scenarios(case), time.perf_counter()
    plans = PlanSearch(assemble(case, scenarios), 0)
    plans.start_from([start], compiled=True)
    started = time.perf_counter()
    (run,) = plans.runs(1, 9 * seconds * WORK_PER_SECOND, compiled=True, heat=0.25 if start else 1)
    plans.take(plans.anneal(run, lambda: (time.perf_counter() - started) / seconds))
    return plans, time.perf_counter() - started, started - before


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--only", nargs="+", default=[""], metavar="PREFIX", help="these jobs only")
    study = Study("search_speed", __doc__, parser)
    out, component = study.out, study.out / "nothing.py"
    if not component.exists():
        component.write_text(_NOTHING)
    tasks: dict[str, Task] = {}
    for name, arguments, *more in (
        *(
            (f"tpc83-{n}", f"tpc83-storm --scenarios 100 --seed {n} --time-limit 20")
            for n in (1, 2, 3)
        ),
        *((f"136-{n}", f"--scenarios 20 --seed {n} --time-limit 20", "136") for n in (1, 2, 3)),
        ("1001", "--time-limit 15", "1001"),
        ("20000-solve", "--time-limit 280", "20000"),
        ("paper-bw33", _PAPER),
        ("paper-bw33-component", f"{_PAPER} --extension {shlex.quote(str(component))}"),
        ("paper-tpc83", "tpc83 --meg-units 2"),
        ("uncompiled", "bw33-storm --time-limit 10", "", True),
    ):
        tasks[name] = partial(whole, name, arguments, out, *more)
    # These run in this process, and come last: a child's peak memory starts at its parent's.
    tasks |= {"subproblem": partial(subproblems, 10, 2.0), "20000-rules": partial(by_rules, out)}
    chosen = {name: task for name, task in tasks.items() if name.startswith(tuple(study.args.only))}
    if (rows := study.run(chosen)) is not None:
        study.table(rows.fillna(""))


if __name__ == "__main__":
    main()
