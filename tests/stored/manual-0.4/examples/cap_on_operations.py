"""A rule: the whole plan may operate only so many switches.

stochres solve bw33 --extension examples/cap_on_operations.py --time-limit 120 --out capped
"""

from dataclasses import dataclass

import stochres


@dataclass
class CapOnOperations(stochres.Component):
    most: int

    def plan(self, first):
        operations = sum(first.operated(name, t) for name in first.switches for t in first.periods)
        first.require(operations <= self.most, rule=f"at most {self.most} switch operations")


components = [CapOnOperations(most=6)]
