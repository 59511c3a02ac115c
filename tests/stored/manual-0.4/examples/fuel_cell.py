"""A resource: a fuel cell that burns priced fuel, and can start an island of its own.

stochres solve examples/village --extension examples/fuel_cell.py --out with-cell
"""

from dataclasses import dataclass

import stochres


@dataclass
class FuelCell(stochres.Component):
    bus: str
    kw: float
    kvar: float
    price_per_kwh: float

    # It may stand still at no cost. Saying so lets a large scenario set be checked faster.
    may_idle = True

    def black_starts(self, case):
        return {self.bus: 1.0}  # the voltage that it holds as a master, in p.u.

    def operate(self, point):
        cell = point.unit(self.bus, kw=(0, self.kw), kvar=(-self.kvar, self.kvar), black_start=True)
        point.pay(self.price_per_kwh * cell.p * point.hours)


components = [FuelCell(bus="6", kw=100, kvar=50, price_per_kwh=0.3)]
