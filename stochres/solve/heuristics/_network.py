"""The problem as the heuristics see it: zones, the switches between them, and what they hold."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from stochres.case._event import aftermath, first_period
from stochres.model._problem import Problem
from stochres.model.three_phase._steps import phase_zones
from stochres.solve._options import Options
from stochres.solve.heuristics._masks import mask_of
from stochres.solve.heuristics._mobile import Mobile
from stochres.solve.heuristics._units import Unit, fixed_units

_AMPLE = 1.3  # times the peak load: a rating that no plan comes near


class Network:
    """Switches are numbered as the grid's lines. Power is in per unit."""

    def __init__(self, problem: Problem, options: Options) -> None:
        case, grid = self.case, self.grid = problem.case, problem.grid
        self.start, self.static, self.periods = aftermath(case), options.static, case.periods
        self.factors, self.probabilities = problem.factors, problem.scenarios.probabilities
        self.scenario_names = problem.scenarios.names
        self.index = {name: number for number, name in enumerate(grid.names)}
        self.zone: list[int] = grid.zone.tolist()
        self.zones = range(len(grid.kept))
        self.ends = dict(grid.switches)
        self.switch_named = {grid.lines[switch].name: switch for switch in self.ends}
        self.around: list[list[tuple[int, int]]] = [[] for _ in self.zones]  # (switch, zone)
        for switch, (one, other) in self.ends.items():
            self.around[one].append((switch, other))
            self.around[other].append((switch, one))
        self.normal = self.switches(each.name for each in case.branches if each.closed)
        self.operable = {
            self.switch_named[each.name]: first_period(case, each.switch_h)
            for each in case.branches
            if each.switch_h and each.name in self.switch_named
        }
        self.kept = self.zones_of(self.start.in_service)
        self.droppable = self.zones_of(self.start.droppable) & ~self.kept
        self.unmovable = 0 if case.move_healthy else self.zones_of(self.start.spared)
        self.phases = None if case.phases is None else phase_zones(problem)
        self._add_loads(options)
        self._add_units(options)

    @property
    def can_plan_backwards(self) -> bool:
        """It needs a free hand with the masters, and pays where they or repairs come late."""
        free = self.case.free_masters if self.grid.masters else bool(self.case.repairable)
        return free and not self.static

    def switches(self, names: Iterable[str]) -> int:
        return mask_of(self.switch_named[name] for name in names if name in self.switch_named)

    def zones_of(self, buses: Iterable[str]) -> int:
        return mask_of({self.zone[self.index[name]] for name in buses})

    def _add_loads(self, options: Options) -> None:
        case, grid = self.case, self.grid
        self.dr_share = np.array([bus.dr_share * bool(bus.p_kw) for bus in case.buses]) * options.dr
        self.pv = [
            (self.index[unit.bus], unit.kw / grid.base_kva, case.profiles.index(unit.profile))
            for unit in case.pv
        ]
        # [zone, profile]
        self.load, self.sun, price = np.zeros((3, len(self.zones), self.factors.shape[2]))
        np.add.at(self.load, (grid.zone, grid.profile), grid.load.real)
        np.add.at(price, (grid.zone, grid.profile), grid.load.real * grid.shed_price)
        for bus, rating, profile in self.pv:
            self.sun[self.zone[bus], profile] += rating
        mean = np.einsum("s,stk->tk", self.probabilities, self.factors)
        self.kwh = grid.base_kva * case.period_h
        # [period, zone]: what a dark zone costs, and the energy that a served one takes.
        self.value = self.kwh * mean @ (price + case.curtail_per_kwh * self.sun).T
        self.demand = self.kwh * mean @ self.load.T
        self.size: list[float] = self.demand.mean(axis=0).clip(min=0).tolist()
        self.mean_value: list[float] = self.value.mean(axis=0).tolist()

    def _add_units(self, options: Options) -> None:
        case, grid = self.case, self.grid
        usable = {name: bus for name, bus in self.index.items() if grid.reachable[self.zone[bus]]}
        self.units = [
            (usable[name], unit)
            for name, unit in fixed_units(case, grid.base_kva)
            if name in usable
        ]
        self.mobile = Mobile(case, usable, grid.base_kva, options.meg_units, self.start.fed)
        self.substations = {bus: unit for bus, unit in self.units if unit.is_substation}
        self.substation_zones = {self.zone[bus] for bus in self.substations}
        self.units_in: dict[int, list[tuple[int, Unit]]] = defaultdict(list)
        for bus, unit in self.units:
            self.units_in[self.zone[bus]].append((bus, unit))
        units = [*(unit for _, unit in self.units), *(each.unit for each in self.mobile.vehicles)]
        self.limited_units = [unit for unit in units if unit.limited]
        self.has_prices = any(unit.price for unit in units)
        self.with_units = mask_of(self.units_in)
        # The zones that can lighten a tree.
        self.helpers = {
            *self.units_in,
            *(self.zone[bus] for bus in self.mobile.sites),
        } - self.substation_zones
        peak = float(np.abs(grid.load).sum() * self.factors.max() + np.abs(grid.shunt).sum())
        peak *= _AMPLE * (case.cold_load.factor if case.cold_load else 1)
        # The feeders of such a substation do not affect each other, and are swept one by one.
        self.ample = {
            bus for bus, unit in self.substations.items() if unit.kva > peak and not self.phases
        }
