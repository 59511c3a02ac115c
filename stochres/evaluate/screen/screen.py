"""Whole horizons through the sweep, with a DR schedule that returns the energy it borrows."""

from dataclasses import replace
from functools import partial

import numpy as np

from stochres.evaluate.gate import Reading
from stochres.evaluate.layout import Layout
from stochres.evaluate.screen.phase_sweep import PhaseSweep
from stochres.evaluate.screen.sweep import Sweep
from stochres.evaluate.template import input_series
from stochres.model.schedule import Schedule
from stochres.resources.megs import MEG
from stochres.resources.paper import PaperGrid, paper_view
from stochres.resources.sources import Source

_DR_ROUNDS, _LEVELLINGS, _HALVINGS = 3, 16, 20
_STEP = 0.05  # of a load's DR room


def unknown_to_screen(layout: Layout) -> list[str]:
    """What turns the screen off. It knows the paper's resources, and others that may idle."""
    problem = layout.problem
    busy = [
        component.name
        for component in problem.components
        if problem.extras.get(component.name) and not component.may_idle
    ]
    read = [f"a rule on {kind}" for kind, _ in layout.watched if kind != "generator"]
    other = [problem.physics.name] * (problem.physics.name not in ("balanced", "three-phase"))
    return list(dict.fromkeys([*busy, *read, *other]))


class Screen:
    def __init__(self, layout: Layout, schedule: Schedule, reading: Reading) -> None:
        problem, self._layout = layout.problem, layout
        grid = self._grid = _idle_grid(layout)
        self.on = problem.settings.fast_paths and not unknown_to_screen(layout)
        self.knows_all = self.on and not any(problem.extras.values())
        # The periods that only the LP can judge.
        self._blind = np.full(problem.periods, not self.on)
        if self.on and not self.knows_all:
            self._blind = layout.idling.fails(partial(input_series, schedule, reading))
        self.configurations = []
        for t, served in enumerate(schedule.served):
            present = ((bus, round(reading.signals[MEG, bus][t])) for bus in sorted(grid.megs.room))
            megs = tuple((bus, n) for bus, n in present if n and served[grid.zone[bus]])
            self.configurations.append((schedule.topology(t), megs))
        self._sweeps: dict[object, Sweep | PhaseSweep] = {}
        # Loads with one profile and one restoration time can share a DR schedule.
        kinds = np.column_stack([grid.profile, schedule.served[:, grid.zone].T])
        kinds, self._kind_of = np.unique(kinds, axis=0, return_inverse=True)
        self._kind_profile, self._kind_served = kinds[:, 0], kinds[:, 1:]

    def sweep_of(self, period: int) -> Sweep | PhaseSweep:
        if (own := self.configurations[period]) not in self._sweeps:
            balanced = self._layout.problem.case.phases is None
            sweep = (
                Sweep(self._grid, self._layout, *own)
                if balanced
                else PhaseSweep(self._layout, own[0])
            )
            self._sweeps.setdefault(own, sweep)
        return self._sweeps[own]

    @property
    def dispatches_all(self) -> bool:
        """By phase: whether its values are a whole dispatch, even where they break a limit."""
        sweeps = map(self.sweep_of, range(len(self._blind)))
        return not self._blind.any() and all(
            isinstance(sweep, PhaseSweep) and sweep.dispatches_all for sweep in sweeps
        )

    def run(self, factors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Values [quantity, scenario, period] and violations [scenario, period].

        A scenario with no violation is operable. The others show their violations without DR.
        """
        values, violation = self.sweep(factors, np.ones(factors.shape[:2], dtype=bool))
        hard = np.flatnonzero(violation.any(axis=1))
        if not self._grid.dr_share.any() or self._blind.any():
            return values, violation
        lower = violation[hard] > 0
        may_raise = ~lower
        for _ in range(_DR_ROUNDS):
            if not len(hard):
                break
            dr = self._dr_schedule(factors[hard], lower, may_raise)[self._kind_of]
            moved, broken = self.sweep(factors[hard], lower | may_raise, dr)
            passed = ~broken.any(axis=1)
            changed = (lower | may_raise)[passed]
            values[:, hard[passed]] = np.where(changed, moved[:, passed], values[:, hard[passed]])
            violation[hard[passed]] = 0
            retry = ~passed & ~(broken * lower).any(axis=1)
            hard, lower, may_raise = hard[retry], lower[retry], (may_raise & (broken == 0))[retry]
        hard = np.flatnonzero(violation.any(axis=1))
        top = np.ones((len(self._kind_profile), *violation[hard].shape))
        for _ in range(_LEVELLINGS if self._layout.problem.case.phases is None else 0):
            if not len(hard):
                break
            dr = self._levelling(factors[hard], top)
            moved, broken = self.at(factors[hard], dr[self._kind_of])
            passed = ~broken.any(axis=1)
            values[:, hard[passed]], violation[hard[passed]] = moved[:, passed], 0
            # Each load gives a little more than a broken period's excess, while any can.
            retry = ~passed & ~(broken * (top == -1).all(axis=0)).any(axis=1)
            less = dr - _STEP - 1.5 * broken / self._grid.dr_share.max()
            top = np.where(broken > 0, np.minimum(top, less), top).clip(-1)
            hard, top = hard[retry], top[:, retry]
        return values, violation

    def at(self, factors: np.ndarray, dr: float | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Values and violations with every load at the share `dr` of its DR room."""
        moves = np.full((len(self._grid.names), *factors.shape[:2]), dr)
        return self.sweep(factors, np.ones(factors.shape[:2], dtype=bool), moves)

    def idle(self, factors: np.ndarray, period: int) -> np.ndarray | None:
        """By phase: one point's values with no unit at work but the references, if all may idle."""
        if self._blind[period] or not isinstance(sweep := self.sweep_of(period), PhaseSweep):
            return None
        return sweep.run(factors[None])[0][:, 0] if sweep.is_plain else None

    def _dr_schedule(self, factors: np.ndarray, lower: np.ndarray, rise: np.ndarray) -> np.ndarray:
        """[kind, scenario, period]: as far down in `lower` as the periods `rise` can repay."""
        level = factors.transpose(2, 0, 1)[self._kind_profile] * self._kind_served[:, None, :]
        debt = (level * lower).sum(axis=2, keepdims=True) + 1e-30
        credit = (level * rise).sum(axis=2, keepdims=True) + 1e-30
        return rise * np.minimum(debt / credit, 1) - lower * np.minimum(credit / debt, 1)

    def _levelling(self, factors: np.ndarray, top: np.ndarray) -> np.ndarray:
        """Likewise: as near to one level as can be, with no move above its `top`.

        A load that could not repay that much borrows less.
        """
        level = factors.transpose(2, 0, 1)[self._kind_profile] * self._kind_served[:, None, :]
        room = self._grid.dr_share.max() * level + 1e-30
        low, high = 0 * level[:, :, :1], (level + room).max(axis=2, keepdims=True)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            moves = ((middle - level) / room).clip(-1, top)
            repays = (moves * level).sum(axis=2, keepdims=True) >= 0
            low, high = np.where(repays, low, middle), np.where(repays, middle, high)
        moves = ((high - level) / room).clip(-1, top)
        debt, credit = ((level * (s * moves).clip(0)).sum(axis=2, keepdims=True) for s in (-1, 1))
        return np.where(moves < 0, moves * np.minimum(credit / (debt + 1e-30), 1), moves)

    def sweep(
        self, factors: np.ndarray, wanted: np.ndarray, dr: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The points `wanted[scenario, period]`, with DR at `dr[bus, scenario, period]`."""
        values = np.zeros((self._layout.size, *wanted.shape))
        violation = np.zeros(wanted.shape)
        if self._blind.any():
            # The LP takes the heaviest first.
            load = factors @ self._layout.problem.zone_load.sum(axis=0)
            violation += (wanted & self._blind) * (1e-3 + 1e-3 * load)
        sweeps = [None if blind else self.sweep_of(t) for t, blind in enumerate(self._blind)]
        for sweep in filter(None, dict.fromkeys(sweeps)):
            s, t = np.nonzero(wanted & np.array([other is sweep for other in sweeps]))
            if len(s):
                moves = 0.0 if dr is None else dr[:, s, t]
                values[:, s, t], violation[s, t] = sweep.run(factors[s, t], moves)
        return values, violation


def _idle_grid(layout: Layout) -> PaperGrid:
    """Generators that another component has a rule on give nothing, and nor do other masters."""
    grid = paper_view(layout.problem).grid
    sources = [
        replace(source, p_max=0.0, q_max=0.0)
        if not source.is_substation and ("generator", source.bus) in layout.watched
        else source
        for source in grid.sources
    ]
    for bus in grid.masters.keys() - {source.bus for source in sources if source.can_be_master}:
        label, v = f"the master at bus {grid.names[bus]}", grid.masters[bus]
        sources.append(Source(label, bus, 1.0, 0.0, 0.0, 0.0, True, v, False, True))
    return replace(grid, sources=tuple(sources)) if tuple(sources) != grid.sources else grid
