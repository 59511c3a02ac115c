"""The result of `prepare`: `staging.json` and its `details.json`, read and made ready to show."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from stochres.plan._file import read_json, validated
from stochres.plan._words import counted
from stochres.report import _details
from stochres.report.page._chart import Chart, Point, value_axis
from stochres.report.page._headline import Tile, cost_tile
from stochres.report.page._map import Index, network_data
from stochres.report.page._movements import Place, fleet_label, map_places, units_text
from stochres.report.page._result import check_known, check_network
from stochres.report.page._staging_schema import Placement, StagingDetails
from stochres.report.page._words import shown

STAGING = "staging.json"
_FORMAT = 1


@dataclass(frozen=True)
class Posting:
    kind: str  # "crew" or "unit"
    name: str
    units: int
    what: str
    where: str
    stays: bool
    place: Place | None


@dataclass(frozen=True)
class Staging:
    placement: Placement
    details: StagingDetails

    def tiles(self) -> Iterator[Tile]:
        placed, details = self.placement, self.details
        yield cost_tile("Cost, staged", details, placed.objective, placed.bound, placed.gap)
        yield "Cost, nothing moved", shown(placed.as_is), details.cost_unit
        if placed.as_is and placed.objective is not None:
            saving = placed.as_is - placed.objective
            share = f"{saving / placed.as_is:z.1%}"
            yield "Saved by staging", share, f"{shown(saving)} {details.cost_unit}"
        if staged := self._spread("shed_kwh"):
            as_is = self._spread("as_is_kwh")
            remark = f"; {shown(_mean(as_is))} with nothing moved" if as_is else ""
            yield "Energy not served", f"{shown(_mean(staged))} kWh", f"expected{remark}"

    def lead(self) -> str:
        placed = self.placement
        method = f" by {placed.method}" if placed.method else ""
        storms = counted(len(self.details.storms), "damage scenario")
        return f"{(placed.status or 'a').capitalize()} placement{method}, over {storms}."

    def postings(self) -> list[Posting]:
        """Those that must move come first."""
        details, places = self.details, map_places(self.details)
        homes = {crew.name: crew.at for crew in details.crews}
        stocked = {(depot.fleet, depot.name): depot.units for depot in details.depots}
        found = []
        for group in (group for group in self.placement.units if group.units):
            stays = group.units <= stocked.get((group.fleet, group.at), 0)
            what, name = units_text(group.fleet, group.units), fleet_label(group.fleet)
            where, place = self.where(group.at), places.get(group.at)
            found.append(Posting("unit", name, group.units, what, where, stays, place))
        for crew in self.placement.crews:
            stays = homes.get(crew.crew) == crew.at
            where, place = self.where(crew.at), places.get(crew.at)
            found.append(Posting("crew", crew.crew, 1, f"Crew {crew.crew}", where, stays, place))
        return sorted(found, key=lambda posting: posting.stays)

    def where(self, place: str) -> str:
        if any(depot.name == place for depot in self.details.depots):
            return f"Depot {place}"
        return f"Bus {place}" if any(bus.name == place for bus in self.details.buses) else place

    def spreads(self) -> dict[str, list[Point]]:
        """Each storm's energy not served and its probability, from the mildest to the worst."""
        named = {"Staged": self._spread("shed_kwh"), "Nothing moved": self._spread("as_is_kwh")}
        return {name: spread for name, spread in named.items() if spread}

    def quantiles(self) -> Iterator[tuple[str, list[float]]]:
        """The mean, the median, the 90th percentile and the worst."""
        for name, spread in self.spreads().items():
            curve = _exceedance(spread)
            levels = [next(kwh for kwh, pct in curve if pct <= above + 1e-6) for above in (50, 10)]
            yield name, [_mean(spread), *levels, spread[-1][0]]

    def chart(self) -> Chart | None:
        if not (spreads := self.spreads()):
            return None
        across = value_axis([0, *(spread[-1][0] for spread in spreads.values())])
        title = "Chance that more than this many kWh are not served"
        chart = Chart(title, across, value_axis([0, 100], "%"))
        chart.remark = "The further left a line lies, the less energy goes unserved."
        for number, (name, spread) in enumerate(spreads.items()):
            chart.line(f"series{number}", _exceedance(spread))
            chart.legend.append((f"series{number}", name))
        return chart

    def map_data(self) -> dict[str, Any]:
        details, index = self.details, Index(self.details)
        staging = {
            "outage": [details.outage_risk.get(bus.name, 0) for bus in details.buses],
            "breaks": {index.branch[name]: risk for name, risk in details.break_risk.items()},
            "postings": [
                vars(posting) | {"place": index.subject(posting.place)}
                for posting in self.postings()
                if posting.place
            ],
        }
        return network_data(details, index) | {"staging": staging}

    def _spread(self, field: str) -> list[Point]:
        pairs = [(getattr(storm, field), storm.probability) for storm in self.details.storms]
        total = sum(probability for _, probability in pairs)
        if not total or any(kwh is None for kwh, _ in pairs):
            return []
        return sorted((kwh, probability / total) for kwh, probability in pairs)


def read_staging(folder: Path) -> Staging:
    placement = read_json(folder / STAGING, _FORMAT)
    return parse_staging(placement, read_json(folder / _details.NAME, _details.FORMAT), folder)


def parse_staging(placement: dict[str, Any], details_data: dict[str, Any], folder: Path) -> Staging:
    source = str(folder / _details.NAME)
    details = validated(StagingDetails, details_data, source)
    check_network(details, source)
    buses, branches = {b.name for b in details.buses}, {b.name for b in details.branches}
    check_known(details.outage_risk, buses, f"{source}: outage_risk: unknown bus")
    check_known(details.break_risk, branches, f"{source}: break_risk: unknown branch")
    return Staging(validated(Placement, placement, str(folder / STAGING)), details)


def _mean(spread: list[Point]) -> float:
    return sum(kwh * probability for kwh, probability in spread)


def _exceedance(spread: list[Point]) -> list[Point]:
    """The corners of the chance, in percent, that a storm is worse than each level."""
    corners, above = [(0.0, 100.0)], 100.0
    for kwh, probability in spread:
        corners.append((kwh, above))
        above = max(above - 100 * probability, 0.0)
        corners.append((kwh, above))
    return corners
