"""A control room that carries orders out one by one, on a network of its own.

It imports nothing of stochres, and reads only the tables that a test has made up and the plans'
files. It lives through all the plans of a storm, so an order that a replan loses stays undone.
"""

import cmath
import math
import re

SWITCHING = ("open", "close", "start_master", "stop_master", "energize")
_SLACK = 1.01


class ControlRoom:
    """`storm` has `buses`, `branches`, `settings` as in a case folder, and `load` by period."""

    def __init__(self, storm):
        self.buses = {row["bus"]: row for row in storm["buses"]}
        self.lines = {row["name"]: row for row in storm["branches"]}
        self.settings, self.load = storm["settings"], storm["load"]
        self.closed = {name for name, row in self.lines.items() if row["state"] == "closed"}
        self.faults, self.permits, self.at_work, self.locks = set(), {}, {}, set()
        self.references = {unit["bus"] for unit in self.settings["substation"]}
        self.stations, self.running, self.mobile = set(self.references), set(), {}
        self.back_at, self.kept_off, self.kept_off_at = {}, set(), None
        for fault in self.settings["event"]["faults"]:
            self.break_down(fault)

    def break_down(self, fault):
        """Protection opens the switches around it, and what loses supply trips."""
        self.faults.add(fault)
        if fault in self.lines and self.lines[fault]["switchable"]:
            self.closed.discard(fault)
        else:
            zone = self._joined(self._ends(fault), set())
            self.references -= zone
            self.closed -= self._switches_at(zone)
        self.running = {unit for unit in self.running if unit[1] in self.fed}

    @property
    def fed(self):
        return self._joined(self.references, self.closed)

    def carry_out(self, order, hour):
        if self.kept_off and hour > self.kept_off_at:
            self.kept_off = set()  # it has all been picked up by now
            self._assert_within_limits(order, self.kept_off_at, self.running, set())
        if held := re.search(r"Have the load at (.*) kept off", order["text"]):
            self.kept_off |= set(re.findall(r"\w+", held[1])) & set(self.buses)
            self.kept_off_at = hour
        before = self.fed
        if do := getattr(self, f"_{order['action']}", None):
            do(order)
        # A unit whose bus goes dark trips. The order that ends the break may bring it back.
        on_line = {unit for unit in self.running if unit[1] in before & self.fed}
        self._assert_safe(order)
        if order["action"] in SWITCHING and self.fed != before:
            self._assert_within_limits(order, hour, on_line, before)
        self.back_at |= dict.fromkeys(self.fed - before, hour)

    def assert_normal(self):
        assert not (self.faults or self.permits or self.at_work or self.locks or self.mobile)
        assert self.closed == {n for n, row in self.lines.items() if row["state"] == "closed"}
        assert self.references == self.stations
        assert self.fed == set(self.buses)

    def _open(self, order):
        self.closed.remove(order["branch"])

    def _close(self, order):
        name = order["branch"]
        assert name not in self.closed | self.faults, order
        assert not any(name in points for points in self.permits.values()), order
        assert not set(self._ends(name)) <= self.fed or "no break" in order["text"], order
        self.closed.add(name)

    def _start_master(self, order):
        assert order["bus"] not in self.fed or "no break" in order["text"], order
        self._energize(order)

    def _energize(self, order):
        assert not any(bus == order["bus"] for _, bus in self.locks), order
        self.references.add(order["bus"])

    def _stop_master(self, order):
        self.references.remove(order["bus"])
        self.running = {unit for unit in self.running if unit[1] != order["bus"]}

    def _connect_meg(self, order):
        self.mobile[order["bus"]] = self.mobile.get(order["bus"], 0) + order["units"]

    def _disconnect_meg(self, order):
        self.mobile[order["bus"]] -= order["units"]
        if not self.mobile[order["bus"]]:
            del self.mobile[order["bus"]]
            self.locks.discard(("mobile", order["bus"]))
            self.running.discard(("mobile", order["bus"]))

    def _release_meg(self, order):
        assert order["bus"] not in self.references, order
        if order["text"].startswith("Disconnect"):
            self._disconnect_meg(order)

    def _set_output(self, order):
        unit = _unit(order)
        self.running.discard(unit)
        if any(order["kw"] + order["kvar"]) or order["action"] == "start_generator":
            assert unit not in self.locks, order
            assert unit[0] != "mobile" or unit[1] in self.mobile, order
            self.running.add(unit)

    _start_generator = _use_battery = _set_output

    def _stop_generator(self, order):
        self.running.discard(_unit(order))

    def _lock_out(self, order):
        assert order["bus"] not in self.fed, order
        self.locks.add(_unit(order))

    def _remove_lock(self, order):
        self.locks.discard(_unit(order))

    def _permit(self, order):
        assert self.closed.isdisjoint(order["isolation"]), order
        self.permits[order["branch"], order.get("task")] = order["isolation"]

    def _repair(self, order):
        job = order["branch"], order.get("task")
        assert job in self.permits, order
        self.at_work[job] = order["who"]

    _finish_repair = _repair

    def _cancel_permit(self, order):
        job = order["branch"], order.get("task")
        del self.permits[job], self.at_work[job]

    def _release(self, order):
        self._cancel_permit(order)
        self.faults.remove(order["branch"])

    def _assert_safe(self, order):
        for fault in self.faults:
            assert self._work_zone(fault).isdisjoint(self.fed), f"{fault} is live after {order}"
        for fault, task in self.at_work:
            zone = self._work_zone(fault)
            sources = {unit for unit in self._sources() if unit[1] in zone}
            assert sources <= self.locks, f"a source reaches the crew on {fault} after {order}"
            points = self._switches_at(zone) - self.closed
            assert points <= set(self.permits[fault, task]), order

    def _assert_within_limits(self, order, hour, on_line, before):
        """No master has more than it and the units on line can give. With none of those, a feeder
        keeps its voltage."""
        period_h = self.settings["event"]["period_h"]
        periods = range(math.floor(hour / period_h - 1e-9), math.floor(hour / period_h) + 2)
        # Around the end of a period, and after a replan, the load is that of either side.
        factor = min(self.load[min(max(t, 0), len(self.load) - 1)] for t in periods)
        for reference in self.references:
            island = self._joined([reference], self.closed)
            if len(island & self.references) > 1 or (
                island <= before and not self.running - on_line
            ):
                continue
            units = {unit for unit in on_line if unit[1] in island}
            if reference in self.stations:
                if not units:
                    low = min(map(abs, self._voltages(reference, factor).values()))
                    assert low >= self.settings["network"]["v_min"] - 0.001, order
            else:
                units |= {unit for unit in self._sources() if unit[1] == reference}
                kw = factor * sum(self.buses[bus]["p_kw"] for bus in island - self.kept_off)
                assert kw <= _SLACK * sum(map(self._most_kw, units)), order

    def _voltages(self, station, factor):
        base = self.settings["network"]["kv"] ** 2 * 1000
        above, order = {station: None}, [station]
        for bus in order:
            for name in self.closed:
                for near, far in (self._ends(name), self._ends(name)[::-1]):
                    if near == bus and far not in above:
                        above[far] = near, self.lines[name]
                        order.append(far)
        v = dict.fromkeys(order, cmath.rect(1, 0))
        for _ in range(20):
            power = {b: factor * complex(self.buses[b]["p_kw"], self.buses[b]["q_kvar"]) for b in v}
            current = {bus: (power[bus] / v[bus]).conjugate() for bus in v}
            for bus in reversed(order[1:]):
                current[above[bus][0]] += current[bus]
            for bus in order[1:]:
                near, line = above[bus]
                v[bus] = v[near] - current[bus] * complex(line["r_ohm"], line["x_ohm"]) / base
        return v

    def _sources(self):
        kinds = {"substation": "substation", "generator": "generator", "storage": "battery"}
        fixed = {
            (kind, u["bus"]) for key, kind in kinds.items() for u in self.settings.get(key, ())
        }
        return fixed | {("mobile", bus) for bus in self.mobile}

    def _most_kw(self, unit):
        kind, bus = unit
        if kind == "mobile":
            (fleet,) = self.settings["fleet"]
            return self.mobile[bus] * fleet["unit_kva"] * fleet["power_factor"]
        own = self.settings["storage" if kind == "battery" else kind]
        return sum(u["kva"] * u.get("power_factor", 1) for u in own if u["bus"] == bus)

    def _work_zone(self, fault):
        is_apart = fault in self.lines and self.lines[fault]["switchable"]
        return set() if is_apart else self._joined(self._ends(fault), self.closed)

    def _ends(self, name):
        return [self.lines[name]["from"], self.lines[name]["to"]] if name in self.lines else [name]

    def _switches_at(self, zone):
        switches = (name for name, row in self.lines.items() if row["switchable"])
        return {name for name in switches if not zone.isdisjoint(self._ends(name))}

    def _joined(self, buses, closed):
        """Over these switches, and over the lines that have none."""
        found, count = set(buses), -1
        while count < len(found):
            count = len(found)
            for name, row in self.lines.items():
                if (name in closed or not row["switchable"]) and found & {row["from"], row["to"]}:
                    found |= {row["from"], row["to"]}
        return found


def _unit(order):
    return order["equipment"].split()[0], order["bus"]
