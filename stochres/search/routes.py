"""Orders of repair that follow from a rule, on the network as it normally runs."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from stochres.model.problem import Problem
from stochres.plan.jobs import Jobs

Outages = Mapping[int, Sequence[tuple[int, int, int]]]  # each begins with its job


class NormalSupply:
    """The jobs as a tree: each waits for the last one on the way to it from a substation."""

    def __init__(
        self, problem: Problem, jobs: Jobs | None, by_zone: Outages, by_switch: Outages
    ) -> None:
        assert jobs is not None
        case, grid, count = problem.case, problem.grid, len(jobs.names)
        self.jobs, self._order = jobs, list[int]()
        self._parent = np.full(count, count)  # `count` stands for the substations
        # By job: what is served once it and all that it waits for are done.
        self._load, self._value = np.zeros((2, count + 1))
        load, value = problem.zone_load.sum(axis=1), problem.dark_cost.mean(axis=0) / case.period_h
        around = defaultdict(list)
        for switch, (start, end) in enumerate(grid.positions.zones.tolist()):
            if case.branch_by_name[grid.positions.names[switch]].closed:
                around[start].append((switch, end))
                around[end].append((switch, start))
        waiting = [(-1, zone, count) for zone in sorted(grid.substation_zones)]
        seen, placed = set(grid.substation_zones), {-1}
        for switch, zone, last in waiting:
            # A switch at the edge of a faulted zone adds no wait to that of the zone.
            ends = grid.positions.zones[switch].tolist() if switch >= 0 else []
            in_zones = {job for end in ends for job, _, _ in by_zone.get(end, ())}
            own = [job for job, _, _ in by_switch.get(switch, ()) if job not in in_zones]
            for job in (*own, *(job for job, _, _ in by_zone.get(zone, ()))):
                if job not in placed:
                    placed.add(job)
                    self._order.append(job)
                    self._parent[job], last = last, job
            self._load[last] += load[zone]
            self._value[last] += value[zone]
            for way, far in (each for each in around[zone] if each[1] not in seen):
                seen.add(far)
                waiting.append((way, far, last))

    def worth(self) -> np.ndarray:
        """By job: its share in the hourly cost of all that waits for it."""
        depth = np.zeros(len(self._value))
        for job in self._order:
            depth[job] = depth[self._parent[job]] + 1
        return self._behind(self._value / np.maximum(depth, 1))

    def most_load_first(self) -> list[int]:
        """As utilities do: by the load whose normal supply each fault cuts."""
        return list(np.argsort(-self._behind(self._load), kind="stable").tolist())

    def most_load_per_hour_first(self) -> list[int]:
        per_hour = self._behind(self._load) / np.maximum(self.jobs.hours, 1e-9)
        return list(np.argsort(-per_hour, kind="stable").tolist())

    def best_on_a_tree(self) -> list[int]:
        """Horn's rule, which is exact for one crew with no travel: again and again, the group of
        jobs with the most value per hour follows the job that it waits for."""
        count, value = len(self._parent), self._value.copy()
        hours = np.append(self.jobs.hours + np.mean(self.jobs.drive, axis=0) / 2, 0.0) + 1e-9
        groups, leader = {job: [job] for job in range(count + 1)}, np.arange(count + 1)
        for _ in range(count):
            best = int((value / hours)[:count].argmax())
            above = leader[self._parent[best]]
            value[above], hours[above] = value[above] + value[best], hours[above] + hours[best]
            value[best], leader[groups[best]] = -np.inf, above
            groups[above] += groups.pop(best)
        return groups[count][1:]

    def _behind(self, own: np.ndarray) -> np.ndarray:
        total = own.copy()
        for job in reversed(self._order):
            total[self._parent[job]] += total[job]
        return total[:-1]


UTILITY_RULES: dict[str, Callable[[NormalSupply], list[int]]] = {
    "most load first": NormalSupply.most_load_first,
    "most load per repair hour first": NormalSupply.most_load_per_hour_first,
}
