"""The crews as a component.

Its decisions are ("first", crew, job), ("next", job, job) and ("done", job, period).
They cover the jobs that are done within the horizon; the plan adds the others to the routes.
"""

from collections.abc import Hashable, Iterable, Set
from dataclasses import replace
from itertools import pairwise

from stochres.case.event import aftermath
from stochres.case.types import Case
from stochres.model.component import BuiltIn
from stochres.model.planning import Planning
from stochres.model.rows import Term
from stochres.model.tables import Tables
from stochres.plan.damage import job_periods
from stochres.plan.jobs import Jobs, Routes
from stochres.plan.routes import timed
from stochres.plan.types import Plan
from stochres.resources.crews.early import finishing_early, needed_by
from stochres.resources.crews.kinds import define_kinds, kinds_of
from stochres.resources.crews.rows import define_done, define_routes, define_work
from stochres.resources.crews.rules import broken_rules

WAIVED = "waived"


class Crews(BuiltIn):
    changes_network = True

    def __init__(self, case: Case, *, may_waive: bool = False) -> None:
        """With `may_waive`, the decision (WAIVED, fault) lifts a fault's isolation."""
        self._may_waive = may_waive
        self.jobs, self._start = Jobs(case), aftermath(case)
        self._misleads_probing = len(set(kinds_of(self.jobs))) > 1  # seen with HiGHS 1.16

    def plan(self, first: Planning) -> None:
        if (chosen := first.only) is not None:  # its routes have been followed already
            done = [[int(("done", f, t) in chosen) for t in first.periods] for f in self.jobs.names]
            self._define_isolation(first, done)
            return
        done = define_done(first, self.jobs)
        define_work(first, self.jobs, done)
        if not first.relaxed:
            define_kinds(first, self.jobs, done, define_routes(first, self.jobs, done))
        for job, name in enumerate(self.jobs.names) if self._may_waive else ():
            if name in first.case.faults:
                done[job] = [each + first.decision((WAIVED, name)) for each in done[job]]
        self._define_isolation(first, done)

    def decision_count(self) -> int:
        return len(self.jobs.names) ** 2

    def tabulate(self, tables: Tables) -> None:
        tables.jobs = self.jobs

    def _define_isolation(self, first: Planning, done: list[list[Term]]) -> None:
        """served ≤ done in a fault's zones, and closed ≤ done at the switches around them."""
        start, heads = self._start, {zone[0] for zone in self._start.zones}
        for span in start.isolations:
            if (job := self.jobs.number.get(span.fault)) is None:
                continue
            buses, rule = sorted(span.dark & heads), f"{span.fault} is isolated until its repair"
            for period in span.periods:
                if first.only is not None and done[job][period]:
                    continue
                for bus in buses:
                    first.require(first.served(bus, period) <= done[job][period], rule)
                for switch in sorted(span.opened):
                    if switch in span.optional:
                        first.require(first.live(switch, period) <= done[job][period], rule)
                    else:
                        first.keep_open(switch, period, unless=done[job][period])

    def left_out_rules(self, chosen: Set[Hashable]) -> Iterable[str]:
        """Following the routes is far quicker than solving their rows."""
        jobs, routes = self.jobs, self._routes(chosen)
        for crew, fixed, able, route in zip(jobs.crews, jobs.fixed, jobs.able, routes, strict=True):
            if route[: len(fixed)] != fixed[: len(route)] or jobs.is_fixed & set(
                route[len(fixed) :]
            ):
                yield f"crews: crew {crew.name} finishes the job that it has begun, and its route"
            if not all(able[job] for job in route):
                yield f"crews: crew {crew.name} lacks the skill for one of its jobs"
        if len(set().union(*routes)) < sum(map(len, routes)):
            yield "crews: a job has one crew"
        ready = {jobs.names[job]: jobs.ready(end) for job, end in jobs.ends(routes).items()}
        for kind, fault, period in (key for key in chosen if isinstance(key, tuple)):
            if kind == "done" and period < ready.get(fault, period + 1):
                yield f"crews: {fault} needs one crew, in time"

    def _routes(self, chosen: Set[Hashable]) -> Routes:
        jobs, keys = self.jobs, (key for key in chosen if isinstance(key, tuple))
        after = {key[:2]: jobs.number[key[2]] for key in sorted(k for k in keys if k[0] != "done")}
        routes: Routes = [[] for _ in jobs.crews]
        for crew, route in zip(jobs.crews, routes, strict=True):
            place = ("first", crew.name)
            while (job := after.pop(place, None)) is not None:
                route.append(job)
                place = ("next", jobs.names[job])
        return routes

    def record(self, case: Case, plan: Plan, chosen: Set[Hashable]) -> Plan:
        jobs, keys = self.jobs, [key for key in chosen if isinstance(key, tuple)]
        # A relaxed model has no routes, only the periods by which it wants the jobs done.
        due = sorted((key[2], jobs.number[key[1]]) for key in keys if key[0] == "done")
        routes = jobs.completed(self._routes(chosen), (job for _, job in due))
        routes = finishing_early(jobs, routes, needed_by(jobs, self._start, plan))
        return replace(plan, repairs=jobs.repairs(routes))

    def decisions_in(self, case: Case, plan: Plan) -> Set[Hashable]:
        repairs = timed(case, plan.repairs)
        ready = job_periods(case, repairs)
        chosen: set[Hashable] = {
            ("done", fault, t) for fault, first in ready.items() for t in range(first, case.periods)
        }
        for crew in self.jobs.crews:
            route = [r.job for r in repairs if r.crew == crew.name and r.job in ready]
            chosen.update(("first", crew.name, fault) for fault in route[:1])
            chosen.update(("next", *pair) for pair in pairwise(route))
        return chosen

    def broken_rules(self, case: Case, plan: Plan) -> Iterable[str]:
        return broken_rules(case, plan)
