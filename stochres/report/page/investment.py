"""The result of `invest`, read and put in words, for the page and for the terminal."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from stochres.plan.file import read_json, validated
from stochres.plan.words import counted
from stochres.report import details as _details
from stochres.report.page.chart import Chart, value_axis
from stochres.report.page.headline import Tile, cost_tile, unfinished
from stochres.report.page.map import Index
from stochres.report.page.movements import Place, map_places
from stochres.report.page.schema import Number
from stochres.report.page.staging import parse_details, risk_map
from stochres.report.page.staging_schema import Decided, StagingDetails
from stochres.report.page.words import shown

INVESTMENT = "investment.json"
_FORMAT, _RULE = 1, "benefit per cost"
_FINDERS = {
    "nothing": "buying nothing",
    _RULE: "buying by benefit per cost",
    "moves": "swapping one purchase at a time",
    "branching": "the master problem of the bound",
    "checkpoint": "an earlier run",
    "given": "the file that was given",
}


@dataclass(frozen=True)
class Purchase:
    name: str
    cost: Number
    saving: Number | None = None


@dataclass(frozen=True)
class Point:
    budget: Number
    spent: Number
    objective: Number | None = None
    bound: Number | None = None
    chosen: tuple[str, ...] = ()


@dataclass(frozen=True)
class ByRule:
    chosen: tuple[str, ...]
    spent: Number
    extra: Number | None = None


@dataclass(frozen=True, kw_only=True)
class Bought(Decided):
    budget: Number
    spent: Number
    purchases: tuple[Purchase, ...] = ()
    frontier: tuple[Point, ...] = ()
    by_rule: ByRule | None = None


@dataclass(frozen=True, kw_only=True)
class InvestmentDetails(StagingDetails):
    sites: dict[str, tuple[tuple[str, str, str], ...]] = field(default_factory=dict)


@dataclass(frozen=True)
class Investment:
    bought: Bought
    details: InvestmentDetails

    @property
    def finder(self) -> str:
        return _FINDERS.get(step := str(self.bought.found_by), step)

    @property
    def measure(self) -> str:
        return "Expected cost" if self.bought.cvar is None else "Cost with CVaR"

    @property
    def lead(self) -> str:
        own, storms = self.bought, counted(len(self.details.storms), "storm")
        if own.objective is None:
            return "No choice was found: the run ended before every storm had a checked plan."
        return (
            f"{(own.status or 'a').capitalize()} choice for {storms}, found by {self.finder}: "
            f"{counted(len(own.purchases), 'purchase')} for {shown(own.spent)} "
            f"of {shown(own.budget)}."
        )

    @property
    def cut_short(self) -> str:
        return unfinished(self.bought.stop_reason, self.bought.gap, "choice")

    @property
    def verdict(self) -> str:
        """On the test storms, and beside the simple rule."""
        trial, rule, said = self.details.test, self.bought.by_rule, list[str]()
        for each in trial.rivals[1:] if trial else ():
            assert trial
            rival = "buying nothing" if each.name == "nothing" else "buying by benefit per cost"
            way = "less" if each.saving > 0 else "more"
            more = f"{shown(abs(each.saving))} ({each.share}) {way} than"
            start = "It" if said else f"On {counted(trial.storms, 'test storm')}, this choice"
            said.append(f"{start} costs {more if each.saving else 'the same as'} {rival}")
            if ends := each.extra_ci95:
                said[-1] += (
                    f", with a 95% interval on the saving of {shown(ends[0])} to {shown(ends[1])}"
                )
            said[-1] += "." + " The simple rule wins there." * (
                each.name == _RULE and each.saving < 0
            )
        if rule and rule.extra is not None and not (trial and trial.of(_RULE)):
            same = {*rule.chosen} == {each.name for each in self.bought.purchases}
            extra = (
                f"would cost about {shown(abs(rule.extra))} {'more' if rule.extra > 0 else 'less'}"
            )
            said.append(
                f"Buying by benefit per cost {'gives the same choice' if same else extra} "
                "in the storms planned for."
            )
        return " ".join([*said, *(trial.warnings if trial else ())])

    def tiles(self) -> Iterator[Tile]:
        own, unit = self.bought, self.details.cost_unit
        if own.objective is None:
            return
        yield "Spent", shown(own.spent), f"of a budget of {shown(own.budget)}"
        yield cost_tile(
            f"{self.measure} of a storm", self.details, own.objective, own.bound, own.gap
        )
        yield "With nothing bought", shown(own.as_is), f"{unit}; bound {shown(own.as_is_bound)}"
        if own.as_is:
            saving = own.as_is - own.objective
            remark = f"{shown(saving)} {unit} in each of the storms planned for, on average"
            yield "Saved", f"{saving / own.as_is:z.1%}", remark

    def purchases(self) -> list[Purchase]:
        return sorted(self.bought.purchases, key=lambda each: -(each.saving or 0))

    def sites(self, name: str) -> list[tuple[str, str, Place | None]]:
        """What it does there, the place's name, and the place on the map."""
        lines = {b.name: ("branch", b.name) for b in self.details.branches}
        places = map_places(self.details)
        return [
            (what, at, (places if kind == "bus" else lines).get(at))
            for what, kind, at in self.details.sites.get(name, ())
        ]

    def frontier_rows(self) -> list[list[str]]:
        return [
            [
                shown(p.budget),
                ", ".join(p.chosen) or "nothing",
                *map(shown, (p.spent, p.objective, p.bound)),
            ]
            for p in self.bought.frontier
        ]

    def frontier_chart(self) -> Chart | None:
        own = [(p.spent, p.objective) for p in self.bought.frontier if p.objective is not None]
        bounds = [(p.budget, p.bound) for p in self.bought.frontier if p.bound is not None]
        if len(own) < 2:
            return None
        own = [(0.0, self.bought.as_is), *own] if self.bought.as_is is not None else own
        money, costs = zip(*own, *bounds, strict=True)
        chart = Chart(
            f"{self.measure} against money", value_axis([0, *money]), value_axis([0, *costs])
        )
        chart.remark = "The dashed line joins the bounds at the budgets that were solved."
        for style, points, label in (
            ("series0", own, "chosen"),
            ("series0 dashed", bounds, "bound"),
        ):
            chart.line(style, points)
            chart.legend.append((style, label))
        for point in own:
            chart.line("series0 dot", [point] * 2)
        return chart

    def map_data(self) -> dict[str, Any]:
        index = Index(self.details)
        postings = [
            {"kind": "purchase", "name": what, "units": 1, "what": each.name, "text": what}
            | {"place": index.subject(place)}
            for each in self.bought.purchases
            for what, _, place in self.sites(each.name)
            if place
        ]
        return risk_map(self.details, postings)


def read_investment(folder: Path) -> Investment:
    bought = read_json(folder / INVESTMENT, _FORMAT)
    return parse_investment(bought, read_json(folder / _details.NAME, _details.FORMAT), folder)


def parse_investment(bought: dict[str, Any], details: dict[str, Any], folder: Path) -> Investment:
    own = validated(Bought, bought, str(folder / INVESTMENT))
    return Investment(own, parse_details(InvestmentDetails, details, folder))
