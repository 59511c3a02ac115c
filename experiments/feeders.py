"""Public OpenDSS feeders: our voltages against OpenDSS's, and plans at their full size.

The job `sweep` imports every circuit of the set, and solves it with no fault.

FEEDERS is the folder Version8/Distrib of the repository dss-extensions/electricdss-tst.
"""

import argparse
import random
import re
import resource
import shlex
from contextlib import chdir
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import dss
from _jobs import contingencies, decide
from _study import Row, Study
from benchmark import measure
from storms import UTILITY_RULES, unserved_kwh

import stochres
from stochres.base.files import write_files
from stochres.case.phases.live import Conductors, normal_state
from stochres.case.phases.wiring import Wiring
from stochres.case.travel import travel_h
from stochres.case.types import Branch, Case, Crew, Depot, Fleet, Investment, RepairSettings, Travel
from stochres.case.write import case_files
from stochres.powerflow.script import Dispatch
from stochres.powerflow.unbalanced import PhaseFlow

SCRIPTS = {
    "ieee13": "IEEETestCases/13Bus/IEEE13Nodeckt.dss",
    "ieee34": "IEEETestCases/34Bus/ieee34Mod1.dss",
    "ieee37": "IEEETestCases/37Bus/ieee37.dss",
    "ieee123": "IEEETestCases/123Bus/IEEE123Master.dss",
    "ieee8500": "IEEETestCases/8500-Node/Master-unbal.dss",
    "ieee9500": "IEEETestCases/ieee9500dss/ieee9500_base.dss",
    "ckt5": "EPRITestCircuits/ckt5/Master_ckt5.dss",
    "j1": "EPRITestCircuits/epri_dpv/J1/Master_withPV.dss",
}
_RULES, _SWEEP = "9500-rules", "sweep"
_STAGING, _INVESTING, _SECTIONS = "9500-prepare", "123-invest", "9500-contingencies"
_SWEEP_OPTIONS = stochres.Options(threads=1, gap=0.99, time_limit=120)  # any checked plan will do
_WIND = 14.0  # m/s: about four faults in a storm
_HISTORY = Path(__file__).resolve().parent.parent / "scenarios" / "history-2016.csv"
# The feeder, its faults or their number, periods, crews, and the options of `solve`.
_Job = tuple[str, tuple[str, ...] | int, int, int, str]
PLANS: dict[str, _Job] = {
    "123-one-fault": ("ieee123", ("sw3",), 1, 0, ""),
    "123-one-phase-tie": ("ieee123", ("sw4", "sw5"), 1, 0, ""),
    "8500-one-fault": ("ieee8500", 1, 1, 0, "--time-limit 300"),
    "9500-one-fault": ("ieee9500", ("ln0895780_sw",), 1, 0, "--time-limit 300"),
    "9500-substation": ("ieee9500", ("hvmv69s3b1_sw",), 1, 0, "--time-limit 300"),
    "9500-five-faults": ("ieee9500", 5, 12, 0, "--scenarios 100 --gap 0.05 --time-limit 600"),
    "9500-storm": ("ieee9500", 50, 48, 10, "--scenarios 1 --gap 0.05 --time-limit 60"),
}


def imported(feeders: Path, name: str, out: Path) -> Case:
    return stochres.load_case(
        stochres.import_network(feeders / SCRIPTS[name], out / "cases" / name).path
    )


def in_opendss(script: Path) -> dict[str, complex]:
    """The volts of each node, when the engine runs the script itself."""
    dss.DSS.AllowChangeDir = dss.DSS.AllowEditor = dss.DSS.AllowForms = False
    engine = dss.DSS.NewContext()
    with chdir(script.parent):
        engine.Text.Command = f'redirect "{script}"'
    solution = engine.ActiveCircuit.Solution
    solution.MaxIterations, solution.MaxControlIterations = 1000, 100
    solution.Solve()
    if not solution.Converged:  # the 9500's units are in wye behind a delta winding
        for kind in ("storage", "generator"):
            engine.Text.Command = f"batchedit {kind}..* conn=delta"
        solution.SolveDirect()
        solution.Solve()
    circuit = engine.ActiveCircuit
    return dict(zip(circuit.AllNodeNames, circuit.AllBusVolts.view(complex), strict=True))


def voltages(feeders: Path, name: str, out: Path) -> Row:
    case = imported(feeders, name, out)
    wiring, scenarios = Wiring(case), stochres.load_scenarios(case)
    outputs: dict[tuple[str, str], complex] = {}
    for unit in case.pv:
        kw = unit.kw * scenarios.factors[0, 0, case.profiles.index(unit.profile)]
        outputs["pv", unit.bus] = outputs.get(("pv", unit.bus), 0) + kw
    for row in (row for row in wiring.phases.connections if row.kind in ("generator", "storage")):
        outputs[row.kind, row.bus] = outputs.get((row.kind, row.bus), 0) + complex(row.kw, row.kvar)
    network = PhaseFlow(Conductors(wiring), normal_state(case))
    flow = network.solve(Dispatch(dict.fromkeys(wiring.loads, 1.0), outputs))
    assert flow, f"{name} has no power flow"
    theirs, errors = in_opendss(feeders / SCRIPTS[name]), []
    for (bus, node), v in zip(network.nodes, flow.voltage, strict=True):
        leg = next(leg for leg in wiring.measured_legs(bus) if leg[0] == node)
        across = theirs[f"{bus}.{node}"] - theirs.get(f"{bus}.{leg[1]}", 0)
        errors.append(abs(abs(across) / 1000 / wiring.leg_kv(bus, leg) - v))
    span = {"v_min": flow.voltage.min(), "v_max": flow.voltage.max()}
    return {"job": name, "nodes": len(errors), **span, "largest_error": max(errors)}


def circuits(feeders: Path) -> list[Path]:
    """Each master file, and each other script that defines a circuit which no master runs."""
    texts = {
        path: path.read_text(encoding="latin-1").lower()
        for path in sorted(feeders.rglob("*"))
        if path.suffix.lower() == ".dss"
    }
    masters = {path for path in texts if path.name.lower().startswith("master")}
    return [
        path
        for path, text in texts.items()
        if path in masters
        or (
            re.search(r"^\s*new\s+(object\s*=\s*)?\W?circuit\.", text, re.MULTILINE)
            and not any(m.parent == path.parent and path.name.lower() in texts[m] for m in masters)
        )
    ]


def unfaulted(feeders: Path, script: Path) -> Row:
    row: Row = {"job": str(script.relative_to(feeders))}
    with TemporaryDirectory() as folder:
        try:
            stochres.import_network(script, Path(folder))
        except stochres.InputError as error:
            return row | {"outcome": "refused", "cause": str(error).removeprefix(f"{script}: ")}
        case = stochres.load_case(folder)
        row |= {"buses": len(case.buses), "by_phase": case.phases is not None}
        try:
            found = stochres.solve_case(case, None, _SWEEP_OPTIONS, mpi=False)
        except stochres.NoPlanError as error:
            return row | {"outcome": "no plan", "cause": str(error)}
    operations = sum(order.action in ("open", "close") for order in found.orders)
    row |= {"operations": operations, "cut_kwh": found.energy_kwh["emergency"]}
    return row | {"outcome": "plan", "status": found.status}


def with_event(case: Case, faults: tuple[str, ...] | int, periods: int, crews: int) -> Case:
    """Random faults are on lines of the primary network. Every unit can start an island."""
    draws = random.Random(0)
    lines = _primary(case)
    if isinstance(faults, int):
        faults = tuple(branch.name for branch in draws.sample(lines, faults))
    case = replace(case, faults=faults, periods=periods, period_h=1.0)
    if periods > 1:
        case = replace(
            case,
            generators=tuple(replace(unit, black_start=True) for unit in case.generators),
            storage=tuple(replace(unit, black_start=True) for unit in case.storage),
            history=_HISTORY,
            scenario_file=None,
        )
    if crews:
        hours = {fault: float(draws.randint(1, 6)) for fault in faults}
        homes = (branch.start for branch in draws.sample(lines, crews))
        teams = tuple(Crew(f"crew-{number}", at) for number, at in enumerate(homes, 1))
        repair, travel = RepairSettings(hours, teams), Travel(speed_kmh=20)
        case = replace(case, repair=repair, travel=travel, coordinates="degrees")
    return case


def plan(feeders: Path, name: str, out: Path) -> Row:
    feeder, *event, options = PLANS[name]
    folder = out / "cases" / name
    files = case_files(with_event(imported(feeders, feeder, out), *event))  # type: ignore[arg-type]
    write_files({folder / file: text for file, text in files.items()})
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    row = measure(name, f"solve {shlex.quote(str(folder))} {options}", 1, out / "runs")
    return row | {"cpu_s": round(sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before, 1)}


def by_rules(feeders: Path, out: Path) -> Row:
    """The kWh not served in the storm of the job 9500-storm, with its routes by rule."""
    feeder, *event, _ = PLANS["9500-storm"]
    case = with_event(imported(feeders, feeder, out), *event)  # type: ignore[arg-type]
    scenarios = stochres.make_scenarios(case, 1)
    return {"job": _RULES} | {name: unserved_kwh(case, scenarios, name) for name in UTILITY_RULES}


def staging(feeders: Path, seconds: float, storms: int, out: Path) -> Row:
    """8 black-start MEGs in one yard, and 12 sites on the three-phase primary."""
    case = with_event(imported(feeders, "ieee9500", out), (), 6, 0)
    trunks = {row.branch for row in case.phases.lines if len(row.from_nodes) >= 3}
    places = sorted({line.end for line in _primary(case) if line.name in trunks})
    yard, *sites = random.Random(0).sample(places, 13)
    case = replace(case, travel=Travel(speed_kmh=20), coordinates="degrees")
    arrival_h = {site: travel_h(case, yard, site) + 1 for site in sites}
    depot = Depot("yard", 8, arrival_h, yard, dict.fromkeys(sites, 1.0))
    fleet = Fleet(500, 0.8, dict.fromkeys(sites, 2), (depot,), "diesel", black_start=True)
    case = replace(case, fleets=(fleet,))
    return decide(out / "runs" / _STAGING, case, f"prepare --time-limit {seconds}", _WIND, storms)


def investing(feeders: Path, seconds: float, out: Path) -> Row:
    """Two crews and 200 storms. Every line can be hardened, and 32 lines can gain switches."""
    case = imported(feeders, "ieee123", out)
    lines = [b for b in _primary(case) if not b.switchable]
    switches = (
        Investment(f"switch {line.name}", 15_000, add_switch=(line.name,))
        for line in random.Random(0).sample(lines, 32)
    )
    crews = tuple(Crew(f"crew-{n}", case.substations[0].bus) for n in (1, 2))
    case = replace(case, periods=12, period_h=1.0, investments=tuple(switches))
    case = replace(case, repair=RepairSettings({}, crews))
    command = f"invest --harden-per-km 300000 --budget 600000 --time-limit {seconds}"
    return decide(out / "runs" / _INVESTING, case, command, 22.0, 200, unseen=200)


def weak_sections(feeders: Path, out: Path) -> Row:
    case = with_event(imported(feeders, "ieee9500", out), (), 1, 0)
    return contingencies(out / "runs" / _SECTIONS, case, "--time-limit 300")


def _primary(case: Case) -> list[Branch]:
    return [
        branch
        for branch in case.branches
        if branch.closed and branch.length_km and 1 < case.bus_by_name[branch.start].kv < 40
    ]


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("feeders", type=Path, metavar="FEEDERS")
    jobs = [*SCRIPTS, *PLANS, _RULES, _STAGING, _INVESTING, _SECTIONS, _SWEEP]
    parser.add_argument("--only", nargs="+", choices=jobs, metavar="JOB")
    parser.add_argument("--seconds", type=float, default=600, help="for prepare and invest")
    parser.add_argument("--storms", type=int, default=100, help="for prepare")
    study = Study("feeders", __doc__, parser)
    feeders, out = study.args.feeders.resolve(), study.out.resolve()
    chosen = study.args.only or (["ieee13"] if study.tiny else jobs)
    tasks = {job: partial(plan if job in PLANS else voltages, feeders, job, out) for job in chosen}
    others = {
        _RULES: partial(by_rules, feeders, out),
        _STAGING: partial(staging, feeders, study.args.seconds, study.args.storms, out),
        _INVESTING: partial(investing, feeders, study.args.seconds, out),
        _SECTIONS: partial(weak_sections, feeders, out),
    }
    tasks |= {job: task for job, task in others.items() if job in tasks}
    if tasks.pop(_SWEEP, None):
        for script in circuits(feeders):
            name = "-".join([_SWEEP, *script.relative_to(feeders).parts])
            tasks[name] = partial(unfaulted, feeders, script)
    scripts = sorted(path for path in feeders.rglob("*") if path.suffix.lower() == ".dss")
    if (rows := study.run(tasks, scripts)) is not None:
        study.table(rows)


if __name__ == "__main__":
    main()
