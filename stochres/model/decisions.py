"""The variables of the first stage, and the way between their values and a plan."""

from collections.abc import Container, Sequence
from functools import cached_property

import numpy as np
import pyomo.environ as pyo

from stochres.base.errors import InputError
from stochres.model.point import Key
from stochres.model.problem import Problem
from stochres.model.rows import Rows, Term
from stochres.model.schedule import Schedule
from stochres.model.topology import (
    declare_topology,
    master_in,
)
from stochres.plan.types import size_among


class Decisions:
    def __init__(
        self,
        model: pyo.Block,
        problem: Problem,
        stage_of: Sequence[int],
        topology: bool,
        relaxed: bool,
        only: Schedule | None,
    ) -> None:
        self.model, self.problem, self.stage_of = model, problem, list(stage_of)
        self.stages, self.relaxed, grid = range(max(stage_of) + 1), relaxed, problem.grid
        self.has_topology, self.only = topology, only
        self.chosen: dict[Key, Term] = {}
        self.sizes: dict[Key, Term] = {}
        self.signals: dict[Key, list[Term]] = {}
        self.costs: dict[str, Term] = {}
        self.rules: dict[int, str] = {}  # in words, by the id of a row
        self.ability: dict[tuple[str, int], list[Term]] = {}
        self.kept_open: list[tuple[int, int, Term]] = []
        declare_topology(model, grid, self.stages, free_masters=problem.case.free_masters)
        switches = range(len(grid.positions.names))
        model.closed = pyo.Var(switches, self.stages, within=pyo.Binary, dense=False)
        model.operated = pyo.Var(switches, self.stages, bounds=(0, 1), dense=False)
        model.decision = pyo.VarList(within=pyo.Binary)
        model.size = pyo.VarList()
        self._operations = Rows(model, "operations")

    @property
    def tracks_positions(self) -> bool:
        """Whether some component asked how the switches stand in the dark."""
        return len(self.model.closed) > 0

    def served(self, zone: int, period: int) -> Term:
        grid = self.problem.grid
        if grid.kept[zone] or not grid.reachable[zone]:
            return int(grid.kept[zone])
        return self.model.served[zone, self.stage_of[period]]

    def live(self, line: int, period: int) -> Term:
        return self.model.live[line, self.stage_of[period]]

    def master(self, bus: int, period: int) -> Term:
        return master_in(self.model, bus, self.stage_of[period])

    def closed(self, switch: int, period: int) -> Term:
        if period < 0:
            return int(self.problem.grid.positions.closed[switch])
        return self.model.closed[switch, self.stage_of[period]]

    def operated(self, switch: int, period: int) -> Term:
        """|closed − closed before|, exactly."""
        stage = self.stage_of[period]
        if period and stage == self.stage_of[period - 1]:
            return 0
        if self.only is not None:
            return self._moves[period][switch]
        now, before = self.closed(switch, period), self.closed(switch, period - 1)
        if not period:
            return 1 - now if before else now
        if (switch, stage) not in self.model.operated:
            change = self.model.operated[switch, stage]
            for low in (now - before, before - now):
                self._operations.add(change >= low)
            for high in (now + before, 2 - now - before):
                self._operations.add(change <= high)
        return self.model.operated[switch, stage]

    @cached_property
    def _moves(self) -> list[list[int]]:
        """By period and switch: the operations of the `only` plan."""
        assert self.only is not None
        grid = self.problem.grid
        states = np.vstack([grid.positions.closed, self.only.positions(grid)])
        return (states[1:] != states[:-1]).astype(int).tolist()  # type: ignore[no-any-return]

    def decision(self, key: Key) -> Term:
        if key not in self.chosen:
            self.chosen[key] = self.model.decision.add()
            self.chosen[key].value = 0
        return self.chosen[key]

    def size(self, key: Key, low: float, high: float) -> Term:
        if key not in self.sizes:
            size = self.sizes[key] = self.model.size.add()
            size.bounds, size.value = (low, high), low
        return self.sizes[key]

    def signal(self, key: Key, period: int) -> Term:
        if key in self.signals:
            return self.signals[key][period]
        if key in self.sizes:
            return self.sizes[key]
        if key not in self.chosen:
            raise InputError(f"component {key[0]}: `plan` makes no signal or decision {key[1]!r}")
        return self.chosen[key]

    def cost(self, periods: Container[int] | None = None, dark: np.ndarray | None = None) -> Term:
        """Of the dark zones; by default the expected cost, which is linear in the profiles."""
        return sum(
            float(cost) * (1 - self.served(zone, period))
            for (period, zone), cost in np.ndenumerate(
                self.problem.dark_cost if dark is None else dark
            )
            if cost and (periods is None or period in periods)
        )

    @cached_property
    def _families(self) -> list[tuple[str, list[Term], np.ndarray]]:
        """Each field of a `Schedule` that the model has: its variables, and their indices."""
        names = ("served", "live", "master", "closed")
        keyed = {name: sorted(self.model.component(name).items()) for name in names}
        return [
            (name, [v for _, v in pairs], np.array([k for k, _ in pairs], int).reshape(-1, 2))
            for name, pairs in keyed.items()
        ]

    def decisions(self) -> list[Term]:
        """The binaries and sizes that make a plan; all other variables follow from them."""
        topology = (each for _, own, _ in self._families for each in own)
        return [*topology, *self.chosen.values(), *self.sizes.values()]

    def read(self) -> Schedule:
        """The plan in the variables' current values."""
        return self.schedule(np.array([variable.value or 0 for variable in self.decisions()]))

    def schedule(self, values: np.ndarray) -> Schedule:
        """The plan in these values of `decisions()`."""
        grid, on, tables = self.problem.grid, values > 0.5, {}
        widths = (len(grid.kept), len(grid.lines), len(grid.names), len(grid.positions.names))
        for (name, own, index), width in zip(self._families, widths, strict=True):
            table = np.zeros((len(self.stages), width), dtype=bool)
            table[index[:, 1], index[:, 0]], on = on[: len(own)], on[len(own) :]
            fixed = name == "master" and not self.problem.case.free_masters
            tables[name] = table[[0] * len(self.stage_of) if fixed else self.stage_of]
        chosen = frozenset(key for key, yes in zip(self.chosen, on, strict=False) if yes)
        for ((owner, key), size), value in zip(
            self.sizes.items(), values[len(values) - len(self.sizes) :], strict=True
        ):
            chosen |= {(owner, f"{key}={min(max(float(f'{value:.9g}'), size.lb), size.ub) + 0.0}")}
        plan = Schedule(tables["served"], tables["live"], tables["master"], chosen)
        return plan.with_positions(grid, tables["closed"]) if self.tracks_positions else plan

    def values(self, schedule: Schedule) -> np.ndarray:
        """Values of `decisions()` for a plan; each stage takes its last period."""
        last = np.searchsorted(self.stage_of, self.stages, side="right") - 1
        parts = []
        for name, own, index in self._families:
            if own:
                closed = name == "closed"
                table = schedule.positions(self.problem.grid) if closed else getattr(schedule, name)
                parts.append(table[last[index[:, 1]], index[:, 0]])
        chosen = [key in schedule.chosen for key in self.chosen]
        return np.concatenate([*parts, chosen, list(self.sizes_in(schedule).values())]) * 1.0

    def sizes_in(self, schedule: Schedule) -> dict[Key, float]:
        """One that the plan does not give is at its least."""
        found = {key: size_among(schedule.decided(key[0]), key[1]) for key in self.sizes}
        return {key: self.sizes[key].lb if own is None else own for key, own in found.items()}
