"""The unbalanced power flows of one problem: an engine for each thread, and what they found."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from queue import LifoQueue

from stochres.case.phases.live import Conductors
from stochres.evaluate.evaluation import Limit
from stochres.evaluate.phases.points import conductors_of, state_of
from stochres.model.problem import Problem
from stochres.model.schedule import Topology
from stochres.powerflow.unbalanced import PhaseFlow

_NETWORKS_KEPT, _BUSES_KEPT = (3, 48), 30_000  # by each engine; a large one takes a second to build
_POINTS_KEPT = 4096

Nearest = tuple[Limit, ...] | None  # with no scenario or period yet; None: there is no solution


class Engines:
    def __init__(self, problem: Problem, threads: int) -> None:
        self._problem, self.threads = problem, threads
        # The last one used goes first, so a further engine starts only when two threads need one.
        self._idle = LifoQueue[tuple[int, dict[Topology, PhaseFlow]]]()
        for number in reversed(range(threads)):
            self._idle.put((number, {}))
        self.points: dict[tuple[Topology, bytes], Nearest] = {}

    @cached_property
    def conductors(self) -> Conductors:
        return conductors_of(self._problem)

    @contextmanager
    def network(self, topology: Topology) -> Iterator[PhaseFlow]:
        """For this thread alone, until the block ends."""
        number, networks = engine = self._idle.get()
        fewest, most = _NETWORKS_KEPT
        try:
            if (network := networks.pop(topology, None)) is None:
                if len(networks) >= min(
                    max(_BUSES_KEPT // len(self._problem.case.buses), fewest), most
                ):
                    del networks[next(iter(networks))]
                network = PhaseFlow(self.conductors, state_of(self._problem, topology), number)
            networks[topology] = network
            yield network
        finally:
            self._idle.put(engine)

    def remember(self, key: tuple[Topology, bytes], limits: Nearest) -> None:
        if len(self.points) > _POINTS_KEPT:
            self.points.clear()
        self.points[key] = limits
