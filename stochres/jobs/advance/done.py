"""What a plan's orders have done by now, and which of them are left."""

from dataclasses import replace

from stochres.jobs.advance.now import Now
from stochres.plan.network import SwitchedNetwork
from stochres.plan.orders.time import timed
from stochres.plan.timing import switching_sequence
from stochres.plan.types import Order, Plan
from stochres.plan.walk import carry_out, hour_of, later_steps, turns


class Done:
    def __init__(self, now: Now, plan: Plan) -> None:
        self._now, case = now, now.case
        self._orders = [timed(case, order) for order in (*plan.orders, *plan.afterwards)]
        if not plan.switching:
            plan = replace(plan, switching=switching_sequence(case, plan))
        self.network = SwitchedNetwork(case)
        self.connected_h: dict[tuple[str, str | None], float] = {}  # the last, by fleet and site
        for _, step in turns(plan, self.network, later_steps(plan)):
            if not now.is_past(hour_of(case, step)):
                break
            carry_out(plan, self.network, step)
            if step.action == "connect_meg":
                self.connected_h[step.fleet or "meg", step.bus] = hour_of(case, step)
        past = [order for order in self._orders if now.is_past(order.hour or 0)]
        self.released = {(o.fleet, o.bus) for o in past if o.action == "release_meg"}
        is_on: dict[tuple[str | None, str | None], bool] = dict.fromkeys(
            ((bus, None) for bus in plan.periods[now.begun - 1].running or ()), not plan.orders
        )
        for order in (
            order for order in past if order.bus and not now.is_past(order.until_h or now.hour)
        ):
            if order.kw or order.action == "stop_generator":
                is_on[order.bus, order.equipment] = (
                    order.runs_a_unit or order.action == "start_generator"
                )
        self.running = {str(bus) for (bus, _), on in is_on.items() if on} & self.network.fed.keys()

    def orders_left(self) -> tuple[Order, ...]:
        """Counted from now. Those that are still in force have an hour below 0."""
        now, left = self._now, []
        for order in self._orders:
            if (
                order.action == "lock_out"
                or now.until(order.until_h or 0)
                or not now.is_past(order.hour or 0)
            ):
                hour, until_h = (
                    round((order.hour or 0) - now.hour, 9),
                    order.until_h and now.until(order.until_h),
                )
                left.append(
                    replace(order, hour=hour, until_h=until_h, period=None, step=None, new=None)
                )
        return tuple(left)
