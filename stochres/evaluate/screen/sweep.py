"""A vectorised backward-forward sweep of the model's own equations.

It picks a dispatch by rule and tests it. A pass is a feasible point of the recourse LP;
a failure proves nothing, and is left to the LP.
"""

from dataclasses import dataclass

import numpy as np

from stochres.evaluate.layout import Layout
from stochres.evaluate.screen.dispatch import Dispatcher
from stochres.model.linear import apparent
from stochres.model.schedule import Topology
from stochres.network.forest import Forest, product
from stochres.resources.paper import PaperGrid

_MOST_ITERATIONS = 12
# The model asks for I² at or above its piecewise value. Aiming a little above it lets the
# iteration stop early on a point that meets every equation exactly.
_HEADROOM = 1e-3
_ROUNDING = 1e-9
_EFFORTS = (0.0, 1.0, 0.5)


@dataclass
class _State:
    values: np.ndarray  # [quantity, point], by `Layout`
    excess: dict[str, np.ndarray]  # by kind of limit: [row, point], positive beyond the limit
    flows: np.ndarray
    v: np.ndarray
    settled: np.ndarray

    @property
    def violation(self) -> np.ndarray:
        parts = [excess.max(axis=0, initial=-1.0) for excess in self.excess.values()]
        worst = np.max(parts, axis=0)
        return np.where(self.settled, worst, np.maximum(worst, 1e-6))


class Sweep:
    def __init__(
        self, grid: PaperGrid, layout: Layout, topology: Topology, megs: tuple[tuple[int, int], ...]
    ) -> None:
        """`megs` pairs each site with the units that work there."""
        self._grid, self._layout, problem = grid, layout, layout.problem
        forest = self._forest = Forest(grid, topology)
        dispatcher = self._dispatcher = Dispatcher(grid, megs, forest)
        # The layout's unit for each reference and follower; -1 for a stand-in.
        own, kinds = [*dispatcher.references, *dispatcher.generators], layout.kinds
        sources = [*kinds.get("substation", ()), *kinds.get("generator", ())]
        sites = dict(zip(grid.megs.room, kinds.get("meg", ()), strict=False))
        units = [sources[index] if index < len(sources) else -1 for index in own]
        self._units = np.array([*units, *(sites[bus] for bus, _ in megs)], dtype=int)
        self._pv = [index for index, unit in enumerate(grid.pv) if unit.bus in forest.row]
        self._pv_rows = np.array([forest.row[grid.pv[index].bus] for index in self._pv], dtype=int)
        self._flow_limit = np.append(problem.flow_limits, np.inf)[forest.line_index][:, None]

    def run(
        self, factors: np.ndarray, dr: np.ndarray | float = 0.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Dispatch each row of `factors`, with DR at the share `dr[bus, point]` of its room.

        Returns the values, and by how much each point's worst limit is broken (0 for a pass).
        """
        shape = (len(self._grid.names), len(factors))
        moves = np.broadcast_to(dr, shape)[self._forest.buses]
        state = self._attempt(factors, moves, _EFFORTS[0])
        values, violation = state.values, state.violation
        for effort in _EFFORTS[1:] if self._dispatcher.units else ():
            again = np.flatnonzero(violation > _ROUNDING)
            if len(again):
                state = self._attempt(factors[again], moves[:, again], effort)
                better = state.violation < violation[again]
                values[:, again[better]] = state.values[:, better]
                violation[again[better]] = state.violation[better]
        return values, np.where(violation > _ROUNDING, violation, 0.0)

    def explain(self, factors: np.ndarray, dr: float) -> str:
        """The limit that the best dispatch by rule breaks most at one point."""
        moves = np.full((len(self._forest.buses), 1), dr)
        attempts = (self._attempt(factors[None], moves, effort) for effort in _EFFORTS)
        state = min(attempts, key=lambda attempt: attempt.violation[0])
        kind, excess = max(state.excess.items(), key=lambda item: item[1].max(initial=-1))
        if excess.max(initial=-1) <= _ROUNDING:
            return "no dispatch keeps every limit"
        row, grid, forest = int(excess.argmax()), self._grid, self._forest
        bus, voltage = grid.names[forest.buses[row]], np.sqrt(state.v[row, 0])
        if kind == "v_min":
            return f"voltage at bus {bus} falls to {voltage:.3f} p.u., below v_min {grid.v_min:g}"
        if kind == "v_max":
            return f"voltage at bus {bus} rises to {voltage:.3f} p.u., above v_max {grid.v_max:g}"
        if kind == "current":
            name = grid.lines[forest.line_index[row]].name
            return f"current on branch {name} reaches {1 + excess.max():.1%} of its limit max_a"
        source, output = (
            grid.sources[self._dispatcher.references[row]],
            state.flows[forest.roots[row], 0] * grid.base_kva,
        )
        return (
            f"{source.label} would have to give {output.real:.0f} kW and {output.imag:.0f} kvar, "
            f"{1 + excess.max():.1%} of its rating limit"
        )

    def _attempt(self, factors: np.ndarray, moves: np.ndarray, effort: float) -> _State:
        grid, forest, dispatcher = self._grid, self._forest, self._dispatcher
        load, shunt = grid.load[forest.buses, None], grid.shunt[forest.buses, None]
        demand = factors.T[grid.profile[forest.buses]]
        room = demand * grid.dr_share[forest.buses, None]
        sun = np.zeros_like(demand)
        for index, row in zip(self._pv, self._pv_rows, strict=True):
            sun[row] += grid.pv[index].rating * factors[:, grid.pv[index].profile]
        island_sun = forest.members @ sun + 1e-300

        # Raising load is always allowed, so DR soaks up spare PV before any is curtailed.
        shift = moves * room
        spare = island_sun - forest.members @ (load.real * (demand + shift)) + dispatcher.p_min
        headroom = room - shift
        soaked = np.clip(spare / (forest.members @ (load.real * headroom) + 1e-30), 0, 1)
        shift = shift + soaked[forest.island] * headroom
        net = load * (demand + shift) - sun
        wanted = dispatcher.wanted(net, effort)

        v, current2 = np.ones_like(demand) * forest.v_set, np.zeros_like(demand)
        for _ in range(_MOST_ITERATIONS):
            drawn = net + product(forest.at_end, forest.table.impedance * current2)
            if shunt.any():
                drawn += shunt * v
            output, surplus = dispatcher.balanced(wanted, product(forest.members, drawn))
            cut = np.minimum(surplus / island_sun, 1)
            if cut.any():
                drawn += sun * cut[forest.island]
            for row, power in zip(dispatcher.rows, output, strict=True):
                drawn[row] -= power
            flows = forest.flows(drawn)
            before, v = v, forest.voltages(flows, current2).clip(min=0.01)
            size = apparent(flows)
            needed = forest.table.current2(np.minimum(size, self._flow_limit), v[forest.start])
            slack = (current2 - needed) * np.abs(forest.table.impedance)
            settled = (slack >= 0).all(axis=0)
            settled &= (current2 <= needed * (1 + 3 * _HEADROOM) + 1e-5).all(axis=0)
            if shunt.any():
                settled &= (np.abs(shunt * (v - before)) < _ROUNDING).all(axis=0)
            if settled.all():
                break
            # A settled point keeps its currents, so its result does not depend on its batch.
            aim = needed * (1 + _HEADROOM) + 2e-6 * (needed > 0)
            current2 = np.where(settled, current2, aim)

        loading = forest.table.loading(size, v[forest.start])
        # The model allows up to 1% more, which the AC check would then have to mend.
        true = np.abs(flows) / (forest.table.ampacity * np.sqrt(v[forest.start]))
        excess = {
            "v_min": (grid.v_min**2 - v) / (1.0001 - min(grid.v_min**2, 0.99)),
            "v_max": (v - grid.v_max**2) / 0.1,
            "current": np.max([loading, true, size / (self._flow_limit + 1e-30)], axis=0) - 1,
            "rating": self._overload(flows, size),
        }
        values = np.zeros((self._layout.size, len(factors)))
        self._record_units(values, flows, output, factors, cut)
        layout, shifts = self._layout, np.zeros((len(grid.names), len(factors)))
        values[layout.level][forest.buses], shifts[forest.buses] = demand + shift, shift
        values[layout.stored][layout.dr_stocks] = shifts[layout.dr_buses]
        values[layout.share] = [
            [isinstance(layout.units[i].share, float)] for i in layout.leaders
        ] or 0
        total = self._layout.total
        values[total["curtailed"]] = (cut * island_sun).sum(axis=0)
        values[total["losses"]] = (forest.table.impedance.real * current2).sum(axis=0)
        values[total["v_min"]] = np.sqrt(v.min(axis=0, initial=grid.v_max**2))
        values[total["v_max"]] = np.sqrt(v.max(axis=0, initial=grid.v_min**2))
        values[total["loading"]] = loading.max(axis=0, initial=0.0)
        layout.add_up(values)
        return _State(values, excess, flows, v, settled)

    def _overload(self, flows: np.ndarray, size: np.ndarray) -> np.ndarray:
        """How far each reference is beyond its limits, as a share of its rating."""
        excess = np.zeros((len(self._forest.references), flows.shape[1]))
        for island, index in enumerate(self._dispatcher.references):
            row = self._forest.roots[island]
            source, p, q = self._grid.sources[index], flows[row].real, flows[row].imag
            beyond = [p - source.p_max, source.p_min - p, np.abs(q) - source.q_max]
            if not source.boxed:
                beyond.append(size[row] - source.rating)
            excess[island] = np.max(beyond, axis=0) / source.rating
        return excess

    def _record_units(
        self,
        values: np.ndarray,
        flows: np.ndarray,
        output: np.ndarray,
        factors: np.ndarray,
        cut: np.ndarray,
    ) -> None:
        layout, forest, real = self._layout, self._forest, self._units >= 0
        power = np.concatenate([flows[forest.roots], output])[real]
        values[layout.p][self._units[real]] = power.real
        values[layout.q][self._units[real]] = power.imag
        for index, row in zip(self._pv, self._pv_rows, strict=True):
            unit = self._grid.pv[index]
            kept = 1 - cut[forest.island[row]]
            output = unit.rating * factors[:, unit.profile] * kept
            values[layout.p][layout.kinds["pv"][index]] = output
