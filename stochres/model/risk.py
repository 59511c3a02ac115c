"""Scenarios that may fail, up to a total probability."""

from collections.abc import Sequence

import numpy as np
import pyomo.environ as pyo

from stochres.model.point import Key
from stochres.model.problem import Problem
from stochres.model.rows import Rows, Term
from stochres.model.second_stage import PlanInputs

RISK_ROUNDING = 1e-9


def count_within(probabilities: np.ndarray, risk: float) -> int:
    """How many of the first scenarios may fail together."""
    return int(np.count_nonzero(np.cumsum(probabilities) <= risk + RISK_ROUNDING))


def define_risk_budget(
    model: pyo.Block, waivers: Sequence[tuple[float, Term]], risk: float
) -> None:
    """The probabilities of the waived scenarios sum to at most `risk`."""
    # Scaled up, so that the solver's tolerance cannot waive one scenario too many.
    spent = sum(1e4 * float(probability) * waived for probability, waived in waivers)
    Rows(model, "risk_budget").add(spent <= 1e4 * (risk + RISK_ROUNDING))


class _Products:
    """Exact products of a binary and a bounded term, each made once."""

    def __init__(self, block: pyo.Block, inputs: PlanInputs) -> None:
        self.inputs = inputs
        self._variables = block.product = pyo.VarList(within=pyo.NonNegativeReals)
        self._rows = Rows(block, "product_hull")
        self._made: dict[object, Term] = {}

    @property
    def period(self) -> int:
        return self.inputs.period

    def signal(self, key: Key, profile: int | None = None) -> Term:
        return self.inputs.signal(key, profile)

    def price(self, profile: int) -> float:
        return self.inputs.price(profile)

    def _product(self, key: object, binary: Term, term: Term, low: float, high: float) -> Term:
        if key not in self._made:
            product = self._made[key] = self._variables.add()
            self._rows.between(low * binary, product, high * binary)
            self._rows.add(product <= term - low * (1 - binary))
            self._rows.add(product >= term - high * (1 - binary))
        return self._made[key]


class Waivable(_Products):
    """Inputs under which the whole network is dark, and so operable, once `waived` is 1."""

    def __init__(self, block: pyo.Block, inputs: PlanInputs, waived: Term) -> None:
        super().__init__(block, inputs)
        self._kept = 1 - waived

    def served(self, zone: int) -> Term:
        return self._product(("served", zone), self._kept, self.inputs.served(zone), 0, 1)

    def live(self, line: int) -> Term:
        return self._product(("live", line), self._kept, self.inputs.live(line), 0, 1)

    def master(self, bus: int) -> Term:
        return self._product(("master", bus), self._kept, self.inputs.master(bus), 0, 1)

    def level(self, zone: int, profile: int) -> Term:
        return float(self.inputs.factors[profile]) * self.served(zone)


class Ladder(_Products):
    """Inputs of the first scenario in a ranking that is not waived.

    The ranking holds more probability than may fail, so there is one, and it must be operable.
    A single power flow thus stands for all the scenarios that compete to be the worst.
    """

    def __init__(
        self, block: pyo.Block, inputs: PlanInputs, factors: np.ndarray, waived: Sequence[Term]
    ) -> None:
        super().__init__(block, inputs)
        self.served, self.live = inputs.served, inputs.live
        self.master = inputs.master
        self._low, self._high = factors.min(axis=0), factors.max(axis=0)
        block.passed = pyo.Var(range(len(factors) - 1), bounds=(0, 1))
        block.factor = pyo.Var(range(factors.shape[1]))
        self._factor = block.factor
        rows = Rows(block, "ladder")
        for rung, passed in block.passed.items():
            rows.add(passed <= waived[rung])
            if rung:
                rows.add(passed <= block.passed[rung - 1])
        for profile, column in enumerate(factors.T):
            steps = zip(np.diff(column).tolist(), block.passed.values(), strict=True)
            rows.add(block.factor[profile] == column[0] + sum(step * on for step, on in steps))

    def level(self, zone: int, profile: int) -> Term:
        low, high = float(self._low[profile]), float(self._high[profile])
        return self._product((zone, profile), self.served(zone), self._factor[profile], low, high)


def waived_by_peak(problem: Problem) -> set[int]:
    """The scenarios with the highest peaks, as far as the risk allows."""
    order = np.argsort(-problem.net_load.max(axis=1), kind="stable")
    count = count_within(problem.scenarios.probabilities[order], problem.risk)
    return set(order[:-1][:count].tolist()) if problem.risk else set()
