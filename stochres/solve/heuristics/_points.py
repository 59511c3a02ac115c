"""The few points at which a tree is tested, and how cautious the test is."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from stochres.solve.heuristics._network import Network

_HUNGRY = 4  # scenarios whose fuel and charge are followed


@dataclass(frozen=True)
class Caution:
    """What the gate's verdicts have taught so far."""

    margin: float = 0.0  # the share of each limit, and of fuel and charge, that is left unused
    headroom: float = 0.0  # p.u. below v_max, as AC has shown voltages above the model's
    dr: float = 0.0  # the share of DR's room that is counted on
    load: float = 1.0  # below 1, the rest is left to emergency cuts
    failed: frozenset[tuple[int, int]] = frozenset()  # (scenario, period)

    def after(self, failed: Iterable[tuple[int, int]], known: set[tuple[int, int]]) -> "Caution":
        """More cautious, given the points at which a plan failed and those already tested."""
        if new := set(failed) - known:
            margin = self.margin if not self.failed else max(1.5 * self.margin, 0.003)
            return replace(self, failed=self.failed | new, margin=margin)
        dr = self.dr / 2 if self.dr > 0.3 else 0.0
        return replace(self, dr=dr, margin=max(2 * self.margin, 0.005))


class Points:
    """Each period's heaviest and lightest scenarios, in order of period."""

    def __init__(self, network: Network, caution: Caution, risk: float) -> None:
        factors, load, sun = network.factors, network.load.sum(axis=0), network.sun.sum(axis=0)
        net = factors @ (load - sun)
        self.waived = _waived(net, network.probabilities, risk)
        firm = np.setdiff1d(np.arange(len(factors)), list(self.waived))
        # A tree may hold any mix of the profiles, and much of the PV or none.
        mixes = [load - sun, load, *np.diag(load)[load > 0]]
        if sun.any():
            mixes.append(load - sun * load.sum() / sun.sum() / 2)
        grid = network.grid
        if (
            any(line.tap != 1 for line in grid.lines)
            or min(grid.shunt.imag.min(), grid.load.imag.min(), grid.load.real.min()) < 0
        ):
            mixes.append(-load)
        worst = firm[(factors[firm] @ np.transpose(mixes)).argmax(axis=0)]
        self.known = {(int(s), t) for t, row in enumerate(worst) for s in row}
        self.known |= {point for point in caution.failed if point[0] not in self.waived}
        scenarios, self.period = np.array(sorted(self.known, key=lambda point: point[::-1])).T
        scale = np.where(load > 0, caution.load, 1.0)
        self.factors = factors[scenarios, self.period] * scale
        self.first = np.searchsorted(self.period, np.arange(network.periods + 1))
        # Two points that are harder than all others: no sun, and the most or the least load.
        self.envelope = np.array([self.factors.max(axis=0), self.factors.min(axis=0)]) * (load != 0)
        hungry = {int(s) for mix in mixes for s in firm[[(factors[firm] @ mix).sum(1).argmax()]]}
        hungry.update(firm[np.argsort(-net[firm].sum(axis=1), kind="stable")[:_HUNGRY]].tolist())
        self.hungry = sorted(hungry | {s for s, _ in caution.failed} - self.waived)
        self.hungry_factors = factors[self.hungry] * scale


def _waived(net: np.ndarray, probabilities: np.ndarray, risk: float) -> set[int]:
    """The scenarios with the highest peaks, as far as the risk allows."""
    waived = set()
    for scenario in np.argsort(-net.max(axis=1), kind="stable")[:-1] if risk else ():
        if probabilities[scenario] <= risk + 1e-12:
            risk -= probabilities[scenario]
            waived.add(int(scenario))
    return waived
