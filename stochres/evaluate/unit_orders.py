"""What the dispatch asks of each unit: which must run, and whether an order says so."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from stochres.case.types import Case, by_name
from stochres.evaluate.evaluation import Evaluation
from stochres.evaluate.evaluator import Evaluator
from stochres.evaluate.interim import Interim
from stochres.evaluate.outputs import Band, outputs_of
from stochres.model.component import Component
from stochres.model.operation import Operation
from stochres.plan.network import Wiring
from stochres.plan.orders.outputs import (
    BATTERY,
    DR,
    GENERATOR,
    MOBILE,
    Output,
    Range,
    ordered_periods,
)
from stochres.plan.running import generator_label
from stochres.plan.supply import supply_in
from stochres.plan.types import Plan
from stochres.plan.watch import Island
from stochres.plan.words import listed
from stochres.resources.assemble import assemble
from stochres.resources.convert import to_schedule

_KINDS = {"generator": GENERATOR, "storage": BATTERY, "meg": MOBILE, "fleets": MOBILE}
_UNORDERED = ("substation", "pv")  # they follow the load and the sun by themselves
_TRICKLE_KW = 1e-3
_HARDEST = 12  # scenarios, on which a plan is run by its orders alone
# A component's kind of unit, or DR; a bus; and the name of a generator or a battery.
_Unit = tuple[str, str, str | None]


def _is_free(case: Case, output: Output) -> bool:
    """Whether it is a generator or a MEG that no decision stops."""
    if output.kind == GENERATOR:
        burns = any(unit.burns_fuel for unit in case.generators if unit.bus == output.bus)
        return not (burns and by_name(case.generators)[output.unit or output.bus].burns_fuel)
    return any(
        f.name == output.fleet and f.kwh is None and not f.burns_fuel for f in case.all_fleets
    )


def only_while_needed(
    case: Case, plan: Plan, outputs: list[Output], limits: Interim, has_time: Callable[[], bool]
) -> list[Output]:
    """The dispatch runs a free unit wherever that saves losses, which is no reason for an order."""
    wiring = Wiring(case)

    batteries = {fleet.name for fleet in case.all_fleets if fleet.kwh}
    units = [o for o in outputs if _is_free(case, o) or o.kind == BATTERY or o.fleet in batteries]
    names = {(output.kind, output.name) for output in units}

    def may_stop(output: Output, t: int) -> bool:
        """A battery goes on charging, as a later period may need that."""
        return output.kw[t][0] > -_TRICKLE_KW

    stopped = defaultdict[str, set[int]](set)
    for t in reversed(range(case.periods)):
        if not (any(o.runs(t) and may_stop(o, t) for o in units) and has_time()):
            continue
        running = {o.bus for o in units if o.runs(t) and may_stop(o, t)}
        supply = supply_in(wiring, plan, t)
        for station in supply.served.intersection(wiring.substations):
            buses = frozenset(wiring.joined(station, supply.live | wiring.solid))
            switches = frozenset(n for n in supply.live if wiring.branches[n].start in buses)
            online = frozenset((bus, t) for bus in limits.helpers(t) & buses)
            if running & buses and not limits.needs_units(
                Island(buses, switches, (station,), online, t)
            ):
                for bus in running & buses:
                    stopped[bus].add(t)

    def without(output: Output) -> Output:
        if (output.kind, output.name) not in names:
            return output
        kw, kvar = (
            [
                (0.0, 0.0) if t in stopped[output.bus] and may_stop(output, t) else ends
                for t, ends in enumerate(own)
            ]
            for own in (output.kw, output.kvar)
        )
        return replace(output, kw=kw, kvar=kvar)

    return list(map(without, outputs))


def with_all_running(case: Case, plan: Plan, outputs: list[Output]) -> Plan:
    """With the free units too, and under `stopped` only the units that `running` would start."""
    free, periods = [output for output in outputs if _is_free(case, output)], []
    for t, period in enumerate(plan.periods):
        leads = set(plan.masters_in(t))
        buses = {*(period.running or ()), *(o.bus for o in free if o.runs(t) or o.bus in leads)}
        labels = {
            generator_label(n) for n, unit in by_name(case.generators).items() if unit.bus in buses
        }
        ends = tuple(f" at bus {bus}" for bus in buses)
        stopped = tuple(
            label for label in period.stopped or () if label in labels or label.endswith(ends)
        )
        running = tuple(bus for bus in case.bus_by_name if bus in buses) if buses else ()
        periods.append(replace(period, running=running, stopped=stopped or None))
    return replace(plan, periods=tuple(periods))


def unordered_output(
    plan: Plan, evaluator: Evaluator, evaluation: Evaluation, gap: float
) -> list[str]:
    """Whether the plan, on its own scenarios, rests on a unit that no order runs.

    The dispatch may have used such a unit by choice. So the plan is run again without them.
    """
    problem, running, used = evaluator.problem, defaultdict[_Unit, set[int]](set), []
    own = list(unit_outputs(evaluator, evaluation))
    outputs, trial = [output for _, output in own], evaluator.trial(to_schedule(problem, plan))
    if trial.has_many_levels or trial.is_huge:  # the power flow spares most of the LP's minutes
        limits = Interim(trial, evaluation, plan)
        outputs = only_while_needed(problem.case, plan, outputs, limits, lambda: True)
    for (unit, _), output in zip(own, outputs, strict=True):
        running[unit] |= (periods := ordered_periods(problem.case, plan, output))
        if any(output.runs(t) and t not in periods for t in range(problem.periods)):
            used.append(output.name)
    if not used:
        return []
    strict = assemble(
        problem.case, problem.scenarios, problem.settings, [*problem.own, _AsOrdered(running)]
    )
    peaks = np.argsort(-problem.net_load.max(axis=1), kind="stable")
    hardest = np.setdiff1d([*peaks[:_HARDEST], peaks[-1]], evaluation.failed).astype(int)
    judges = ((Evaluator(strict, gap=gap), strict), (evaluator, problem))
    result, free = (e.evaluate(to_schedule(own, plan), scenarios=hardest) for e, own in judges)
    # Losses and curtailment are no reason to run a unit.
    extra = result.mean[judges[0][0].layout.costs].sum() - free.mean[evaluator.layout.costs].sum()
    if result.failures or extra > max(2 * gap, 0.01) * evaluation.objective + 1e-6:
        names = listed(list(dict.fromkeys(used)))
        return [f"orders: the plan needs output that no order asks for, from: {names}"]
    return []


def unit_outputs(evaluator: Evaluator, evaluation: Evaluation) -> Iterator[tuple[_Unit, Output]]:
    if len(evaluation.failed) == len(evaluation.probabilities):
        return
    figures, merged = outputs_of(evaluator.layout, evaluation), dict[tuple[_Unit, str], Output]()
    for unit in (each for each in figures.units if each.kind not in _UNORDERED):
        kind = _KINDS.get(unit.kind, unit.label or unit.kind.replace("_", " "))
        fleet = (unit.label or "meg").removeprefix("fleet ") if kind == MOBILE else None
        name = unit.label if unit.kind in ("generator", "storage") else None
        output = Output(kind, unit.bus, _ranges(unit.p), _ranges(unit.q), fleet, name)
        if twin := merged.get(key := ((unit.kind, unit.bus, name), output.name)):
            kw, kvar = np.add(twin.kw, output.kw), np.add(twin.kvar, output.kvar)
            output = replace(output, kw=kw.tolist(), kvar=kvar.tolist())
        merged[key] = output
    yield from ((unit, output) for (unit, _), output in merged.items())
    for bus, shift in figures.shifts.items():
        put_off = _ranges(Band(-shift.mean, -shift.high, -shift.low))
        yield (DR, bus, None), Output(DR, bus, put_off, [(0.0, 0.0)] * len(put_off))


def _ranges(band: Band) -> list[Range]:
    return list(zip(band.low.tolist(), band.high.tolist(), strict=True))


class _AsOrdered(Component):
    """Holds each unit, and DR at each bus, at zero outside the given periods."""

    _needs_guard = False

    name = "as ordered"

    def __init__(self, running: dict[_Unit, set[int]]) -> None:
        self._running = running

    def operate(self, point: Operation) -> None:
        for (kind, bus, name), periods in self._running.items():
            if point.period in periods:
                continue
            if kind == DR:
                point.require(point.shift(bus) == 0)
            else:
                unit = point.output(kind, bus, name)
                point.require(unit.p == 0)
                point.require(unit.q == 0)
