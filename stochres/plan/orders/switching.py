"""The control room's orders for the switching steps, each with what it does to the supply."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from stochres.case.event import aftermath
from stochres.case.types import Case
from stochres.plan.damage import kept_open
from stochres.plan.network import SwitchedNetwork
from stochres.plan.orders.field import units_named
from stochres.plan.orders.outputs import MOBILE, is_running, leaders_at
from stochres.plan.outcome import load_kw
from stochres.plan.trips import Stay, stays
from stochres.plan.types import Order, Plan, Step
from stochres.plan.words import counted, listed


def switching_orders(case: Case, plan: Plan, outputs: Iterable[Order]) -> Iterator[Order]:
    """The steps, which must be safe, with the orders on output placed among them.

    A unit gets its order as soon as it is fed, since the next closing may need it. One that is
    to stop does so last, when its load has moved away.
    """
    due, steps = defaultdict(list), defaultdict(list)
    for order in outputs:
        due[order.period].append(order)
    for number, step in enumerate(plan.switching, start=1):
        steps[step.period].append((number, step))
    writer = _Writer(case, plan)
    yield from writer.confirmation()
    for t in range(case.periods):
        yield from writer.period(t, steps[t], due[t])


class _Writer:
    def __init__(self, case: Case, plan: Plan) -> None:
        self._case, self._plan, self._network = case, plan, SwitchedNetwork(case)
        every = stays(case, plan)
        self._arriving = [stay for stay in every if not stay.from_start]
        self._connected = [stay for stay in every if stay.from_start]
        self._running: dict[tuple[str | None, str | None], bool] = {}  # by bus and equipment

    def confirmation(self) -> Iterator[Order]:
        """A case's state says how the switches stand, until a further fault trips some."""
        case, state = self._case, self._network.state
        if case.state and all(
            name in state.closed or not case.branch_by_name[name].switchable
            for name in aftermath(replace(case, faults=())).closed
        ):
            return
        around = kept_open(state, 0, set()) - state.closed
        if names := [b.name for b in self._case.branches if b.name in around and b.switchable]:
            text = f"Confirm that these are open, to isolate a fault: {', '.join(names)}."
            yield Order(period=0, action="confirm_open", text=text)

    def period(
        self, t: int, steps: Sequence[tuple[int, Step]], due: list[Order]
    ) -> Iterator[Order]:
        network, served = self._network, set(self._plan.periods[t].served)
        network.begin(t, served)
        self._lit = set(network.fed) if steps else set()
        for index, (number, step) in enumerate(steps):
            if step.action in ("close", "start_master", "connect_meg"):
                network.energize(served)
            # A unit waits until it is connected, and until it has taken up or left its role.
            busy = {later.bus for _, later in steps[index:] if later.bus}
            ready = [order for order in due if self._is_ready(order, busy)]
            due = [order for order in due if order not in ready]
            yield from self._noted(ready)
            yield replace(self._order(step), step=number)
        network.energize(served)
        yield from self._noted(due)

    def _is_ready(self, order: Order, busy: set[str]) -> bool:
        fed = order.bus in self._network.fed and order.bus not in busy
        return order.bus is None or (fed and is_running(order))

    def _noted(self, orders: list[Order]) -> list[Order]:
        self._running.update(((order.bus, order.equipment), is_running(order)) for order in orders)
        return orders

    def _order(self, step: Step) -> Order:
        order = Order(period=step.period, action=step.action, text="", bus=step.bus)
        if step.branch:
            return self._on_branch(replace(order, branch=step.branch), step, step.branch)
        assert step.bus is not None
        if step.action in ("connect_meg", "disconnect_meg"):
            return self._on_units(order, step)
        name = self._master(step.bus)
        if step.action == "start_master":
            text = f"Start the {name} as master{self._gain(self._network.start(step.bus))}"
        else:
            self._network.stop(step.bus)
            self._running = {key: on for key, on in self._running.items() if key[0] != step.bus}
            text = f"Stop the {name} as master.{self._loss(step)}"
        return replace(order, text=text, equipment=name)

    def _on_branch(self, order: Order, step: Step, name: str) -> Order:
        branch = self._network.branches[name]
        if step.action == "release":
            self._network.release(branch)
            crew = next(job.crew for job in self._plan.repairs if job.branch == name)
            text = f"Release {name} for service, once crew {crew} has reported it clear."
            return replace(order, text=text, equipment=f"branch {name}")
        if step.action == "open":
            self._network.open(branch)
            text = f"Open {name}.{self._loss(step)}"
        else:
            text = f"Close {name}{self._gain(self._network.close(branch))}"
        return replace(order, text=text, equipment=f"switch {name}")

    def _on_units(self, order: Order, step: Step) -> Order:
        fleet = next(each for each in self._case.all_fleets if each.name == (step.fleet or "meg"))
        connects, count = step.action == "connect_meg", step.units or 1
        units, pool = units_named(fleet, count), self._arriving if connects else self._connected
        stay = next((each for each in pool if _matches(each, step)), None)
        if stay:
            pool.remove(stay)
            self._connected += [stay] * connects
        origin = f" from depot {stay.trip.depot}" if stay else ""
        return replace(
            order,
            text=f"{'Connect' if connects else 'Disconnect'} {units}{origin} at bus {step.bus}.",
            equipment=units,
            fleet=fleet.name,
            depot=stay.trip.depot if stay else None,
            units=count,
        )

    def _master(self, bus: str) -> str:
        fixed = leaders_at(self._case, bus)
        names = [kind if name == bus else f"{kind} {name}" for kind, name in fixed]
        if any(stay.trip.bus == bus and stay.fleet.black_start for stay in self._connected):
            names.append(MOBILE)
        return f"{' and '.join(names) or 'unit'} at bus {bus}"

    def _gain(self, buses: Sequence[str]) -> str:
        """The rest of the sentence for a step that feeds these buses."""
        back = self._lit.intersection(buses)
        restored = [bus for bus in buses if bus not in back]
        self._lit.update(restored)
        effects = ["end the break"] * bool(back)
        effects += [f"restore {self._size(restored)}"] * bool(restored)
        back -= self._network.masters
        tripped = [f"the {name}" for (bus, name), on in self._running.items() if on and bus in back]
        then = f" Then bring {' and '.join(tripped)} back on line." if tripped else ""
        return (f" to {' and '.join(effects)}." if effects else ".") + then

    def _loss(self, step: Step) -> str:
        effects = (("Short break at", step.interrupts), ("This disconnects", step.drops))
        return "".join(f" {what} {self._size(buses)}." for what, buses in effects if buses)

    def _size(self, buses: Sequence[str]) -> str:
        kw = f"{load_kw(self._case, buses):,.0f} kW"
        if len(buses) == 1:
            return f"bus {buses[0]} ({kw})"
        return f"{counted(len(buses), 'bus', 'buses')} ({kw}: {listed(buses, 6)})"


def _matches(stay: Stay, step: Step) -> bool:
    due = (
        step.period in stay.periods
        if step.action == "connect_meg"
        else step.period == stay.periods.stop
    )
    trip = (stay.fleet.name, stay.trip.bus, stay.trip.units)
    return due and trip == (step.fleet or "meg", step.bus, step.units or 1)
