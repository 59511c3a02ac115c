"""A case as the text of a case folder, with comments that show what to fill in."""

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from statistics import mode

from stochres._base.files import csv_text
from stochres.case._types import Case

CASE_FILE = "case.toml"


def case_files(case: Case, comments: Iterable[str] = ()) -> dict[str, str]:
    """The text of each file, by name. History and scenario paths are written as they stand."""
    kv = mode(bus.kv for bus in case.buses)
    price = mode(bus.shed_per_kwh for bus in case.buses)
    share = mode(bus.dr_share for bus in case.buses)
    heading = [line for comment in comments for line in _comment(comment)]
    blocks = [
        [*heading, *_pairs(format=1, name=case.name)],
        _table(
            "[network]",
            buses="buses.csv",
            branches="branches.csv",
            kv=kv,
            v_min=case.v_min,
            v_max=case.v_max,
        ),
        _event(case),
        _table(
            "[costs]",
            shed_per_kwh=price,
            curtail_per_kwh=case.curtail_per_kwh,
            emergency_per_kwh=case.emergency_per_kwh,
        ),
        _demand_response(share),
        _uncertainty(case),
        *(_table("[[substation]]", **vars(unit)) for unit in case.substations),
        *_generators(case),
        *_fleet(case),
        *(
            _table(
                "[[pv]]",
                bus=unit.bus,
                kw=unit.kw,
                profile=None if unit.profile == "pv" else unit.profile,
            )
            for unit in case.pv
        ),
    ]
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
            defaults={"tap": 1},
        ),
        CASE_FILE: "\n\n".join("\n".join(block) for block in blocks) + "\n",
    }


def _event(case: Case) -> list[str]:
    hour, minute = divmod(round(60 * case.start_h), 60)
    example = _value([branch.name for branch in case.branches if branch.switchable][:1])
    return [
        "[event]",
        f"# The damaged branches, by their names in branches.csv, such as {example}.",
        *_pairs(
            faults=case.faults,
            start=f"{hour:02}:{minute:02}",
            periods=case.periods,
            period_h=case.period_h,
        ),
    ]


def _demand_response(share: float) -> list[str]:
    if share:
        return _table("[demand_response]", share=share)
    return _example(
        "The share of each load that may move between periods:",
        _table("[demand_response]", share=0.1),
    )


def _uncertainty(case: Case) -> list[str]:
    paths = {"history": case.history, "scenarios": case.scenario_file}
    given = {key: path.as_posix() for key, path in paths.items() if path}
    lines = _table("[uncertainty]", **given)
    if case.scenario_file:
        lines.append("# The scenario file needs a row for each period of the event.")
    if case.history:
        return lines
    hint = "A CSV of time and one column of factors per profile, for --scenarios N:"
    history = _pairs(history="history.csv")
    return lines + _example(hint, history) if given else _example(hint, lines + history)


def _generators(case: Case) -> list[list[str]]:
    if case.generators:
        keys = ("bus", "kva", "power_factor", "black_start", "v", "max_kw", "max_kvar")
        return [
            _table("[[generator]]", **{k: getattr(u, k) for k in keys}) for u in case.generators
        ]
    example = _table(
        "[[generator]]", bus=_example_site(case), kva=500, power_factor=0.8, black_start=True
    )
    return [_example("A generator; with black_start it can run an island:", example)]


def _fleet(case: Case) -> list[list[str]]:
    if fleet := case.fleet:
        return [
            _table(
                "[meg]", unit_kva=fleet.unit_kva, power_factor=fleet.power_factor, sites=fleet.sites
            ),
            *(
                _table(
                    "[[meg.depot]]", name=depot.name, units=depot.units, travel_h=depot.arrival_h
                )
                for depot in fleet.depots
            ),
        ]
    site = _example_site(case)
    example = _table("[meg]", unit_kva=250, power_factor=0.8, sites={site: 2})
    example += _table("[[meg.depot]]", name="yard", units=2, travel_h={site: 1.5})
    return [_example("Mobile generators, the room at each site and the way there:", example)]


def _example_site(case: Case) -> str:
    return max(case.buses, key=lambda bus: bus.p_kw).name


def _example(hint: str, lines: Iterable[str]) -> list[str]:
    return [f"# {line}" for line in (hint, *lines)]


def _comment(text: str) -> list[str]:
    safe = "".join(char if char.isprintable() else " " for char in text)
    return textwrap.wrap(
        safe, 100, initial_indent="# ", subsequent_indent="#   ", break_on_hyphens=False
    )


def _table(header: str, /, **values: object) -> list[str]:
    return [header, *_pairs(**values)]


def _pairs(**values: object) -> list[str]:
    return [f"{key} = {_value(value)}" for key, value in values.items() if value is not None]


def _value(value: object) -> str:
    if isinstance(value, str):
        escaped = (c if c.isprintable() and c not in '"\\' else f"\\U{ord(c):08X}" for c in value)
        return f'"{"".join(escaped)}"'
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_value(k)} = {_value(v)}" for k, v in value.items()) + " }"
    if isinstance(value, Sequence):
        return f"[{', '.join(map(_value, value))}]"
    return str(_cell(value))


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        short = float(f"{value:.10g}")
        return int(short) if short.is_integer() and abs(short) < 1e15 else short
    return value


def _csv(
    rows: Sequence[Mapping[str, object]], always: Sequence[str], defaults: Mapping[str, object]
) -> str:
    """An optional column is written only if some row departs from its default."""
    used = [key for key, default in defaults.items() if any(row[key] != default for row in rows)]
    header = [*always, *used]
    return csv_text(header, ([_cell(row[key]) for key in header] for row in rows))
