"""A case as the text of a case folder, with comments that show what to fill in."""

from collections.abc import Iterable, Mapping, Sequence
from statistics import mode

import tomli_w

from stochres.base.files import csv_text
from stochres.case.investments import as_written
from stochres.case.phases.files import phase_files
from stochres.case.toml_text import cell, changed, comment, example, pairs, table, toml_value
from stochres.case.types import Case
from stochres.case.write_state import levels_csv, state_tables
from stochres.case.write_storm import fleet_tables, storm_tables, travel_csv

CASE_FILE = "case.toml"


def case_files(case: Case, comments: Iterable[str] = ()) -> dict[str, str]:
    """The text of each file, by name. History and scenario paths are written as they stand."""
    (kv, price, share), case = _usual(case), as_written(case)
    return {
        "buses.csv": _csv(
            [{"bus": bus.name, **vars(bus)} for bus in case.buses],
            always=("bus", "p_kw", "q_kvar"),
            defaults={
                "kv": kv,
                "shed_per_kwh": price,
                "dr_share": share,
                "profile": "load",
                "capacitor_kvar": 0,
                "shunt_kw": 0,
                "x": None,
                "y": None,
                "customers": None,
                "emergency_per_kwh": None,
            },
        ),
        "branches.csv": _csv(
            [
                {
                    "from": branch.start,
                    "to": branch.end,
                    "state": "closed" if branch.closed else "open",
                    **vars(branch),
                }
                for branch in case.branches
            ],
            always=("name", "from", "to", "r_ohm", "x_ohm", "state", "switchable", "max_a"),
            defaults={
                "tap": 1,
                "switch_h": 0,
                "length_km": None,
                "overhead": None,
                "switch_at": "both",
                "closed_transition": False,
                "still_fails": 1,
                "investment": None,
            },
        ),
        **travel_csv(case),
        **levels_csv(case),
        **(phase_files(case.phases) if case.phases else {}),
        CASE_FILE: case_text(case, comments),
    }


def case_text(case: Case, comments: Iterable[str] = ()) -> str:
    kv, price, share = _usual(case)
    heading = [line for text in comments for line in comment(text)]
    blocks = [
        [*heading, *pairs(format=1, name=case.name)],
        table(
            "[network]",
            buses="buses.csv",
            branches="branches.csv",
            kv=kv,
            v_min=case.v_min,
            v_max=case.v_max,
            coordinates=case.coordinates,
            phases=True if case.phases else None,
        ),
        _event(case),
        table(
            "[costs]",
            shed_per_kwh=price,
            curtail_per_kwh=case.curtail_per_kwh,
            emergency_per_kwh=case.emergency_per_kwh,
            per_operation=case.per_operation or None,
            per_break_kw=case.per_break_kw or None,
            currency=case.currency,
            profiles=case.price_profiles or None,
        ),
        _demand_response(share),
        _uncertainty(case),
        *(table("[[substation]]", **changed(unit, "v", "export")) for unit in case.substations),
        *_generators(case),
        *(table("[[storage]]", **changed(unit, "charge")) for unit in case.storage),
        *_fleet(case),
        *(
            table(
                "[[pv]]",
                bus=unit.bus,
                kw=unit.kw,
                profile=None if unit.profile == "pv" else unit.profile,
                investment=unit.investment,
            )
            for unit in case.pv
        ),
        *storm_tables(case),
        *(table("[[investment]]", **changed(each)) for each in case.investments),
        *state_tables(case),
        *(
            [tomli_w.dumps({"component": {name: keys}}).rstrip()]
            for name, keys in (case.component_keys or {}).items()
        ),
    ]
    return "\n\n".join("\n".join(block) for block in blocks) + "\n"


def _usual(case: Case) -> tuple[float, float, float]:
    """The voltage, the shedding price and the share of DR that most buses have."""
    rows = ((bus.kv, bus.shed_per_kwh, bus.dr_share) for bus in case.buses)
    kv, price, share = map(mode, zip(*rows, strict=True))
    return kv, price, share


def _event(case: Case) -> list[str]:
    minutes, second = divmod(round(3600 * case.start_h) % 86_400, 60)
    hour, minute = divmod(minutes, 60)
    sample = toml_value([branch.name for branch in case.branches if branch.switchable][:1])
    return [
        "[event]",
        f"# The damaged branches or buses, by their names in the tables, such as {sample}.",
        *pairs(
            faults=case.faults,
            start=f"{hour:02}:{minute:02}" + (f":{second:02}" if second else ""),
            periods=case.periods,
            period_h=case.period_h,
            masters=case.masters,
            keep_restored=None if case.keep_restored else False,
            max_operations=case.max_operations,
            move_healthy=None if case.move_healthy else False,
        ),
    ]


def _demand_response(share: float) -> list[str]:
    if share:
        return table("[demand_response]", share=share)
    return example(
        "The share of each load that may move between periods:",
        table("[demand_response]", share=0.1),
    )


def _uncertainty(case: Case) -> list[str]:
    paths = {"history": case.history, "scenarios": case.scenario_file}
    given = {key: path.as_posix() for key, path in paths.items() if path}
    lines = table("[uncertainty]", **given)
    if case.history:
        return lines
    hint = "A CSV of time and one column of factors per profile, for --scenarios N:"
    history = pairs(history="history.csv")
    return lines + example(hint, history) if given else example(hint, lines + history)


def _generators(case: Case) -> list[list[str]]:
    if case.generators:
        return [table("[[generator]]", **changed(u, "black_start", "v")) for u in case.generators]
    sample = table(
        "[[generator]]", bus=_example_site(case), kva=500, power_factor=0.8, black_start=True
    )
    return [example("A generator; with black_start it can run an island:", sample)]


def _fleet(case: Case) -> list[list[str]]:
    if case.all_fleets:
        return fleet_tables(case)
    site = _example_site(case)
    sample = table("[meg]", unit_kva=250, power_factor=0.8, sites={site: 2})
    sample += table("[[meg.depot]]", name="yard", units=2, travel_h={site: 1.5})
    return [example("Mobile generators, the room at each site and the way there:", sample)]


def _example_site(case: Case) -> str:
    return max(case.buses, key=lambda bus: bus.p_kw).name


def _csv(
    rows: Sequence[Mapping[str, object]], always: Sequence[str], defaults: Mapping[str, object]
) -> str:
    """An optional column is written only if some row departs from its default."""
    used = [key for key, default in defaults.items() if any(row[key] != default for row in rows)]
    header = [*always, *used]
    return csv_text(
        header,
        ([cell(row[key], 15 if key == "switch_h" else 10) for key in header] for row in rows),
    )
