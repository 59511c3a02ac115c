"""The control room's orders in their sequence, each step with what it does to the supply."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from stochres.case.event import aftermath, first_period
from stochres.case.names import fault_label
from stochres.case.types import Case
from stochres.plan.damage import kept_open
from stochres.plan.network import SwitchedNetwork
from stochres.plan.orders.clearances import Clearances, Source, fixed_sources
from stochres.plan.orders.field import release_order, units_named
from stochres.plan.orders.outputs import MOBILE, leaders_at, mobile_name
from stochres.plan.outcome import load_kw
from stochres.plan.trips import Stay, stays
from stochres.plan.types import Order, Plan, Step
from stochres.plan.walk import BEGIN, END, carry_out, hour_of, turns
from stochres.plan.words import counted, listed

_NAMED = 6  # buses; of more, an order gives the count, and a sheet lists them below it


class Writer:
    """The steps must be safe. `outputs` are the orders for the units, and `own` further sources.

    A unit gets its order as soon as it is fed, since the next closing may need it. One that is
    to stop does so last, when its load has moved away.
    """

    def __init__(
        self, case: Case, plan: Plan, outputs: Iterable[Order], own: Iterable[Source]
    ) -> None:
        self._case, self._plan, self._network = case, plan, SwitchedNetwork(case)
        self._stays = stays(case, plan)
        self._arriving = [stay for stay in self._stays if not stay.from_start]
        self._connected = [stay for stay in self._stays if stay.from_start]
        self._running: dict[tuple[str | None, str | None], Order] = {}  # by bus and equipment
        self._due, self._last_use = defaultdict(list), dict[tuple[str | None, str | None], int]()
        for order in outputs:
            self._due[order.period].append(order)
            if order.runs_a_unit or order.action == "start_generator":
                self._last_use[order.fleet, order.bus] = first_period(case, order.until_h or 0)
        self._fixed = [*fixed_sources(case), *own]
        self._clearances = Clearances(case, plan, self._network, self._sources)
        self._lit: set[str] = set()  # the buses that have had supply at this hour
        self._hour = -1.0

    def orders(self, later: tuple[Step, ...]) -> tuple[list[Order], list[Order]]:
        """Those of the plan, and those that come with the `later` steps."""
        plan, network = self._plan, self._network
        orders, afterwards = [*self.confirmation()], list[Order]()
        self._busy = Counter((step.period, step.bus) for step in plan.switching)
        self._early: set[str | None] = set()
        for number, step in turns(plan, network, later):
            orders += self._clearances.until(hour := hour_of(self._case, step))
            if hour != self._hour:
                self._hour, self._lit = hour, set()
            own = afterwards if step.period == len(plan.periods) else orders
            own.extend(replace(order, hour=hour) for order in self._turn(number, step))
        orders += self._clearances.until(math.inf)
        return orders, [*afterwards, *(self._stand_down() if later else ())]

    def _turn(self, number: int | None, step: Step) -> Iterator[Order]:
        network, t, hour = self._network, step.period, self._hour
        if step.action == BEGIN:
            self._early.clear()
            carry_out(self._plan, network, step)
            yield from self._clearances.unlock(hour)
        elif step.action == END:
            yield from self._noted(self._due.pop(t, []))
            yield from self._releases(t)
        else:
            yield from self._ready(step)
            yield from self._clearances.before(step, hour)
            yield replace(self._order(step), step=number)
            self._busy[t, step.bus] -= number is not None
            if step.action == "release":
                yield from self._clearances.after_release(str(step.branch), hour)
            if step.hour is not None:
                self._early.add(step.bus)
                yield from self._ready(step)

    def _sources(self) -> list[Source]:
        mobile = ((s.trip.bus, mobile_name(s.fleet.name, s.trip.bus)) for s in self._connected)
        return [*self._fixed, *dict.fromkeys(mobile)]

    def _releases(self, t: int) -> Iterator[Order]:
        """Of the mobile units that have made their last trip, and are not used again."""
        for stay in (s for s in self._stays if s.trip.last_period is None and t in s.periods):
            if t == max(
                self._last_use.get((stay.fleet.name, stay.trip.bus), 0), stay.periods.start
            ):
                is_connected = stay in self._connected
                self._connected = [each for each in self._connected if each is not stay]
                depot = next(each for each in stay.fleet.depots if each.name == stay.trip.depot)
                if is_connected or not (depot.due_h == 0 and depot.at == stay.trip.bus):
                    yield release_order(stay, self._hour, is_connected=is_connected)

    def _stand_down(self) -> Iterator[Order]:
        """The units whose buses have their normal supply back."""
        network = self._network

        def is_normal(bus: str | None) -> bool:
            if bus not in network.fed or network.reference(bus) in network.masters:
                return False
            return all(network.branches[name].closed for name, _ in network.path(bus))

        for order in (order for order in self._running.values() if is_normal(order.bus)):
            if order.action != "use_battery":
                text = f"Stop the {order.equipment}, if the network holds without."
                keys = {"equipment": order.equipment, "bus": order.bus, "fleet": order.fleet}
                yield Order(hour=self._hour, action="stop_generator", text=text, **keys)  # type: ignore[arg-type]
        for stay in (stay for stay in self._connected if is_normal(stay.trip.bus)):
            yield release_order(stay, self._hour, is_connected=True)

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

    def _ready(self, step: Step) -> list[Order]:
        """A unit waits until it is connected, and until it has taken up or left its role."""
        t, fed = step.period, self._network.fed

        def is_ready(order: Order) -> bool:
            is_free = order.bus in fed and not self._busy[t, order.bus] and order.runs_a_unit
            if step.hour is None:
                return order.bus is None or is_free
            is_new = order.bus in self._early or order.bus not in self._plan.periods[t - 1].served
            return is_free and is_new

        ready = list(filter(is_ready, self._due[t]))
        self._due[t] = [order for order in self._due[t] if order not in ready]
        return self._noted(ready)

    def _noted(self, orders: list[Order]) -> list[Order]:
        for order in (order for order in orders if order.bus):
            self._running[order.bus, order.equipment] = order
            if not order.runs_a_unit and order.action != "start_generator":
                del self._running[order.bus, order.equipment]
        return orders

    def _order(self, step: Step) -> Order:
        order = Order(action=step.action, text="", bus=step.bus, branch=step.branch)
        if step.action in ("connect_meg", "disconnect_meg"):
            return self._on_units(order, step)
        buses = self._network.apply(step)
        if step.action == "release":
            return self._on_release(order, str(step.branch))
        name = f"switch {step.branch}" if step.branch else self._master(str(step.bus))
        if step.action == "stop_master":
            self._running = {key: on for key, on in self._running.items() if key[0] != step.bus}
        if step.action == "energize":
            name = f"substation at bus {step.bus}"
        text = {
            "open": f"Open {step.branch}",
            "close": f"Close {step.branch}",
            "start_master": f"Start the {name} as master",
            "stop_master": f"Stop the {name} as master",
            "energize": f"Close the supply of the {name}",
        }[step.action]
        if step.closed_transition:
            text += ", in step with the present supply, for a transfer with no break."
        elif step.action in ("open", "stop_master"):
            self._lit.update(buses)
            text += f".{self._loss(step)}"
        else:
            text += self._gain(buses, step)
        if loads := [bus for bus in step.held or () if self._case.bus_by_name[bus].p_kw]:
            text += (
                f" Have the load at {self._size(loads)} kept off until the units there are on "
                "line, and then pick it up in parts."
            )
        return replace(order, text=text, equipment=name)

    def _on_release(self, order: Order, fault: str) -> Order:
        name = fault_label(self._case, fault)
        crew = next((job.crew for job in self._plan.repairs if job.job == fault), None)
        who = f"crew {crew}" if crew else "its crew"
        text = f"Once {who} has reported clear, cancel its permit and release {name} for service."
        return replace(order, text=text, equipment=name, crew=crew)

    def _on_units(self, order: Order, step: Step) -> Order:
        fleet = next(each for each in self._case.all_fleets if each.name == (step.fleet or "meg"))
        connects, count = step.action == "connect_meg", step.units or 1
        units, pool = units_named(fleet, count), self._arriving if connects else self._connected
        stay = next((each for each in pool if _matches(each, step)), None)
        if stay:
            pool.remove(stay)
            self._connected += [stay] * connects
        depots = (each for each in fleet.depots if stay and each.name == stay.trip.depot)
        origin = "".join(f" from depot {d.name}" for d in depots if d.at not in fleet.sites)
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

    def _gain(self, buses: Sequence[str], step: Step) -> str:
        """The rest of the sentence for a step that feeds these buses."""
        back = self._lit.intersection(buses)
        restored = [bus for bus in buses if bus not in back]
        effects = ["end the break"] * bool(back)
        effects += [f"restore {self._size(restored)}"] * bool(restored)
        back -= self._network.masters
        due = self._due[step.period] if step.hour is None else ()
        stopping = {o.equipment for o in due if not o.runs_a_unit and o.action != "start_generator"}
        tripped = [f"the {n}" for bus, n in self._running if bus in back and n not in stopping]
        then = f" Then bring {' and '.join(tripped)} back on line." if tripped else ""
        return (f" to {' and '.join(effects)}." if effects else ".") + then

    def _loss(self, step: Step) -> str:
        effects = (("Short break at", step.interrupts), ("This disconnects", step.drops))
        return "".join(f" {what} {self._size(buses)}." for what, buses in effects if buses)

    def _size(self, buses: Sequence[str]) -> str:
        kw = f"{load_kw(self._case, buses):,.0f} kW"
        if len(buses) == 1:
            return f"bus {buses[0]} ({kw})"
        names = f": {listed(buses)}" * (len(buses) <= _NAMED)
        return f"{counted(len(buses), 'bus', 'buses')} ({kw}{names})"


def _matches(stay: Stay, step: Step) -> bool:
    due = (
        step.period in stay.periods
        if step.action == "connect_meg"
        else step.period == stay.periods.stop
    )
    trip = (stay.fleet.name, stay.trip.bus, stay.trip.units)
    return due and trip == (step.fleet or "meg", step.bus, step.units or 1)
