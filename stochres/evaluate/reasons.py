"""Why a plan leaves a bus dark, where a user can do something about it.

Each reason is shown by evaluating a plan that serves the bus. The few plans tried may miss one.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import chain, islice

from stochres.case.event import aftermath, clock_time
from stochres.case.state import DEMAND_RESPONSE
from stochres.case.types import Case
from stochres.evaluate.evaluation import Evaluation
from stochres.evaluate.evaluator import Evaluator
from stochres.plan.outcome import dearest_buses
from stochres.plan.types import Plan
from stochres.plan.variants import Variants
from stochres.plan.words import counted, in_order
from stochres.resources.assemble import assemble
from stochres.resources.convert import to_schedule

_RARE = 0.2  # the largest probability of the scenarios that may be called rare
_MOST_BUSES, _MOST_PROBES, _MOST_FUEL_NOTES = 3, 8, 2


def reasons(
    plan: Plan, evaluator: Evaluator, evaluation: Evaluation, seconds: Callable[[], float]
) -> list[str]:
    """Notes for the plan. It is probed only while there are `seconds` left."""
    probes = _Probes(plan, evaluator, evaluation, seconds)
    return [*probes.rare_scenarios(), *islice(probes.lack_of_fuel(), _MOST_FUEL_NOTES)]


class _Probes:
    def __init__(
        self, plan: Plan, evaluator: Evaluator, evaluation: Evaluation, seconds: Callable[[], float]
    ) -> None:
        self._plan, self._evaluator, self._seconds = plan, evaluator, seconds
        self._problem, self._case = evaluator.problem, evaluator.problem.case
        self._evaluation, self._results = evaluation, dict[object, Evaluation]()
        lit = set(plan.periods[0].served).intersection(*(each.served for each in plan.periods))
        self._dark = self._case.bus_by_name.keys() - lit - aftermath(self._case).faulted_buses

    def rare_scenarios(self) -> Iterator[str]:
        problem = self._problem
        if self._case.emergency_per_kwh is not None or len(problem.scenarios) == 1:
            return
        dear = [bus.name for bus in dearest_buses(self._case) if bus.name in self._dark]
        for bus in dear[:_MOST_BUSES]:
            for variant, result in self._tried(self._serving(bus)):
                periods = self._gains(variant).get(bus)
                if periods and problem.risk + 1e-9 < result.failed_probability <= _RARE + 1e-9:
                    yield self._rare_note(bus, periods[0], result)
                    break

    def _rare_note(self, bus: str, period: int, result: Evaluation) -> str:
        problem, share = self._problem, result.failed_probability
        names = [problem.scenarios.names[s] for s in result.failed]
        digits = 1 - math.floor(math.log10(share))
        risk = math.ceil(round(share * 10**digits, 6)) / 10**digits
        refused = any(problem.extras.values()) or problem.settings.cvar is not None
        return (
            f"Bus {bus} is dark at {clock_time(self._case, period)} only because the plan must "
            f"hold on every scenario. A plan that serves it fails on "
            f"{counted(len(names), 'scenario')} ({in_order(names)}; probability {share:.2%}). "
            + (
                "To serve it, "
                if refused
                else f"To serve it, accept that with --risk {risk:g}, or "
            )
            + "allow cuts on such days with --emergency-price."
        )

    def lack_of_fuel(self) -> Iterator[str]:
        if _with_endless_fuel(self._case) == self._case:
            return
        dark = [bus for bus in self._case.buses if bus.name in self._dark and bus.p_kw > 0]
        dark.sort(key=lambda bus: (-bus.shed_per_kwh, -bus.p_kw))
        serving = (self._serving(bus.name) for bus in dark[:_MOST_BUSES])
        named: set[str] = set()
        for variant, result in self._tried(chain(self._stretched(), *serving)):
            gains = {bus: each for bus, each in self._gains(variant).items() if bus not in named}
            held_back = result.failures or result.objective > self._evaluation.objective
            if gains and held_back and self._in_time() and self._pays_with_more_fuel(variant):
                named.update(gains)
                time = clock_time(self._case, min(periods[0] for periods in gains.values()))
                who = "Bus {} waits" if len(gains) == 1 else "Buses {} wait"
                yield (
                    f"{who.format(in_order(gains))} for lack of fuel or charge: with more, "
                    f"{'it' if len(gains) == 1 else 'they'} could be served at {time} too."
                )

    def _pays_with_more_fuel(self, variant: Plan) -> bool:
        schedule = to_schedule(self._fuelled.problem, variant)
        result = self._fuelled.evaluate(schedule, ac_seconds=self._ac_seconds())
        holds = not (result.failures or result.unchecked)
        return holds and result.objective < self._evaluation.objective

    def _in_time(self) -> bool:
        return self._seconds() > 0

    def _ac_seconds(self) -> float:
        """Only by phase is the power flow slow enough to be cut short."""
        return math.inf if self._case.phases is None else self._seconds()

    def _tried(self, variants: Iterator[Plan]) -> Iterator[tuple[Plan, Evaluation]]:
        """The first few that keep the rules and would leave less dark, each with its result."""
        problem, evaluator, tried = self._problem, self._evaluator, set[object]()
        now = float(self._evaluation.dark_cost @ problem.scenarios.probabilities)
        for variant in variants if self._in_time() else ():
            if len(tried) >= _MOST_PROBES or not self._in_time():
                return
            schedule = to_schedule(problem, variant)
            saves = problem.dark_costs(schedule) @ problem.scenarios.probabilities < now * (
                1 - 1e-9
            )
            if saves and schedule.key not in tried and not evaluator.trial(schedule).reading.broken:
                tried.add(schedule.key)
                if schedule.key not in self._results:
                    self._results[schedule.key] = evaluator.evaluate(
                        schedule, ac_seconds=self._ac_seconds()
                    )
                if not self._results[schedule.key].unchecked:
                    yield variant, self._results[schedule.key]

    def _gains(self, variant: Plan) -> dict[str, list[int]]:
        """By load: the periods in which the variant serves it and the plan does not."""
        gains: dict[str, list[int]] = {}
        for t, (own, other) in enumerate(zip(self._plan.periods, variant.periods, strict=True)):
            for bus in set(other.served).difference(own.served):
                if self._case.bus_by_name[bus].p_kw > 0:
                    gains.setdefault(bus, []).append(t)
        return gains

    def _serving(self, bus: str) -> Iterator[Plan]:
        yield from self._variants.serving(bus)

    def _stretched(self) -> Iterator[Plan]:
        yield from self._variants.stretched()

    @cached_property
    def _variants(self) -> Variants:
        return Variants(self._case, self._plan, self._problem.settings.meg_units)

    @cached_property
    def _fuelled(self) -> Evaluator:
        problem = self._problem
        own = problem.own
        settings = replace(problem.settings, risk=0.0)
        return Evaluator(assemble(_with_endless_fuel(self._case), problem.scenarios, settings, own))


def _with_endless_fuel(case: Case) -> Case:
    """Every tank and battery holds twice what its unit could give in the whole horizon."""
    hours = 2 * case.periods * case.period_h

    def more(kwh: float | None, kva: float) -> float | None:
        return None if kwh is None else kwh + kva * hours

    fleets = [
        replace(
            each,
            fuel_kwh=more(each.fuel_kwh, each.unit_kva),
            kwh=more(each.kwh, each.unit_kva),
            depots=tuple(replace(depot, left_kwh=None) for depot in each.depots),
        )
        for each in case.all_fleets
    ]
    debts = (
        {k: v for k, v in case.state.levels.items() if k == DEMAND_RESPONSE} if case.state else {}
    )
    return replace(
        case,
        generators=tuple(replace(g, fuel_kwh=more(g.fuel_kwh, g.kva)) for g in case.generators),
        storage=tuple(
            replace(b, kwh=b.kwh + b.kva * hours, charge=1.0, reserve=0.0) for b in case.storage
        ),
        fleet=fleets.pop(0) if case.fleet else None,
        fleets=tuple(fleets),
        state=case.state and replace(case.state, levels=debts),
    )
