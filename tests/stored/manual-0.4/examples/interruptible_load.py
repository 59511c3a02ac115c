"""A decision and a stock: a contract to interrupt a block of one customer's load.

The fee is paid before the day is known. Each scenario then uses the contracted energy as it needs.

stochres solve examples/village --extension examples/interruptible_load.py --out contract
"""

from dataclasses import dataclass

import stochres


@dataclass
class InterruptibleLoad(stochres.Component):
    bus: str
    kw: float
    kwh: float
    fee: float
    price_per_kwh: float

    may_idle = True

    def plan(self, first):
        first.pay(self.fee * first.decision("sign"))

    def stocks(self, case):
        return [stochres.Stock("allowance", initial=self.kwh)]

    def operate(self, point):
        # To the network, load that is not drawn is the same as power that is given.
        relief = point.unit(self.bus, kw=(0, self.kw), share=point.signal("sign"))
        load_kw, _ = point.demand(self.bus)
        point.require(relief.p <= load_kw + point.shift(self.bus))
        point.store("allowance", -relief.p * point.hours)
        point.pay(self.price_per_kwh * relief.p * point.hours)

    def steps(self, case, plan):
        if "sign" in plan.components[self.name]:
            text = f"Tell the customer at bus {self.bus} that {self.kw:g} kW may be interrupted."
            yield stochres.Order(period=0, action="give_notice", bus=self.bus, text=text)


components = [InterruptibleLoad(bus="5", kw=60, kwh=120, fee=500, price_per_kwh=1.0)]
