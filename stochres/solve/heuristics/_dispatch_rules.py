"""Orders of repair that follow from a rule."""

from collections.abc import Sequence
from itertools import pairwise

from stochres.plan._routes import Jobs
from stochres.solve.heuristics._estimate import Estimate


def most_load_first(jobs: Jobs, estimate: Estimate) -> list[int]:
    """As utilities do: by the load whose normal supply each fault cuts."""
    load = _behind(jobs, estimate, estimate.load.tolist())
    return sorted(range(len(load)), key=lambda job: -load[job])


def most_load_per_hour_first(jobs: Jobs, estimate: Estimate) -> list[int]:
    load = _behind(jobs, estimate, estimate.load.tolist())
    return sorted(range(len(load)), key=lambda job: -load[job] / max(jobs.hours[job], 1e-9))


def best_on_a_tree(jobs: Jobs, estimate: Estimate) -> list[int]:
    """Horn's rule, which is exact for one crew on a tree with no travel: again and again, the
    group of jobs with the most value per hour follows the job that it waits for."""
    count = len(jobs.faults)
    behind = _behind(jobs, estimate, [1.0] * len(estimate.normal))
    parent, value = [count] * count, [0.0] * (count + 1)
    for way, worth in zip(estimate.normal, estimate.value.tolist(), strict=True):
        chain = [count, *sorted(way, key=lambda job: (-behind[job], job))]
        for upper, lower in pairwise(chain):
            parent[lower] = upper
        value[chain[-1]] += worth
    hours = [jobs.hours[j] + sum(row[j] for row in jobs.drive) / count / 2 for j in range(count)]
    hours.append(0.0)
    groups, leader = {job: [job] for job in range(count + 1)}, list(range(count + 1))
    while len(groups) > 1:
        best = max(groups.keys() - {count}, key=lambda j: (value[j] / max(hours[j], 1e-9), -j))
        above = leader[parent[best]]
        value[above], hours[above] = value[above] + value[best], hours[above] + hours[best]
        for job in groups[best]:
            leader[job] = above
        groups[above] += groups.pop(best)
    return groups[count][1:]


def _behind(jobs: Jobs, estimate: Estimate, by_part: Sequence[float]) -> list[float]:
    total = [0.0] * len(jobs.faults)
    for way, amount in zip(estimate.normal, by_part, strict=True):
        for job in way:
            total[job] += amount
    return total


UTILITY_RULES = {
    "most load first": most_load_first,
    "most load per repair hour first": most_load_per_hour_first,
}
