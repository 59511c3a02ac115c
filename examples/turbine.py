"""A gas turbine that is hired by the kW, ramps slowly, and buys its gas at each day's price.

The case file gives its keys in [component.turbine], and lists "gas" in costs.profiles.
"""

from dataclasses import dataclass

import stochres


@dataclass
class Keys:
    bus: str
    most_kw: float
    hire_per_kw: float
    ramp_kw: float  # from one period to the next
    gas_per_kwh: float = 0.1  # times the scenario's factor


class Turbine(stochres.Component):
    def plan(self, first):
        keys = self.read_keys(first.case, Keys)
        first.pay(keys.hire_per_kw * first.size("kw", 0, keys.most_kw))

    def stocks(self, case):
        keys = self.read_keys(case, Keys)
        return [stochres.Ramp("output", up=keys.ramp_kw, down=keys.ramp_kw)]

    def operate(self, point):
        keys = self.read_keys(point.case, Keys)
        unit = point.unit(keys.bus, kw=(0, keys.most_kw), share=point.signal("kw") / keys.most_kw)
        point.ramp("output", unit.p)
        point.pay(keys.gas_per_kwh * point.hours * unit.p, profile="gas")
