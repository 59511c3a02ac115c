"""The paper's 16 cases beside its published plans, both costed under our assumed inputs."""

import json
import tempfile
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import networkx as nx
import pandas as pd
from _study import Row, Study

import stochres

RESOURCES = {"I": (True, True), "II": (False, True), "III": (True, False), "IV": (False, False)}


def published_plans() -> list[Row]:
    folder = Path(str(stochres.load_case("bw33").path)).parent.parent
    return json.loads((folder / "published-plans.json").read_text())


def options_for(entry: Row, meg_units: int | None) -> stochres.Options:
    dr, megs = RESOURCES[entry["case"]]
    static = entry["switching"] == "static"
    return stochres.Options(
        static=static, dr=dr, meg_units=meg_units if megs else 0, time_limit=300
    )


def check_published(case: stochres.Case, entry: Row) -> stochres.Check:
    """Replay the published switch operations, and check the states that they lead to."""
    ends = {branch.name: (branch.start, branch.end) for branch in case.branches}
    closed = {branch.name for branch in case.branches if branch.closed} - set(case.faults)
    references = [unit.bus for unit in case.substations] + entry["masters"]
    periods = []
    for period in range(case.periods):
        for step in (step for step in entry["steps"] if step["period"] == period):
            closed = (closed - set(step["open"])) | set(step["close"])
        graph = nx.Graph(ends[name] for name in closed)
        graph.add_nodes_from(references)
        served = set().union(*(nx.node_connected_component(graph, bus) for bus in references))
        periods.append({"served": sorted(served), "closed": sorted(closed)})
    plan = {
        "masters": entry["masters"],
        "meg": entry["meg"],
        "periods": periods,
        "options": {"dr": RESOURCES[entry["case"]][0]},
    }
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "plan.json").write_text(json.dumps(plan))
        return stochres.check_plan(case, folder, mpi=False)


def solve(entry: Row, meg_units: int | None) -> Row:
    case = stochres.load_case(entry["network"])
    plan = stochres.solve_case(case, options=options_for(entry, meg_units), mpi=False)
    theirs = check_published(case, entry)
    return {
        **{key: entry[key] for key in ("network", "case", "switching")},
        "stock": "full" if meg_units is None else "2 per depot",
        "paper_last_pct": entry["steps"][-1]["served_pct"],
        "paper_shed_mwh": (theirs.shed_kwh or 0) / 1000,
        "paper_holds": theirs.ok,
        "paper_fails_on": next(iter(theirs.failures + theirs.broken_rules), ""),
        "last_pct": plan.periods[-1].served_pct,
        "shed_mwh": (plan.shed_kwh or 0) / 1000,
        "gap": plan.gap,
        "seconds": plan.run["seconds"],
    }


def draw(rows: pd.DataFrame) -> plt.Figure:
    networks = rows.groupby("network")
    figure, axes = plt.subplots(1, len(networks), figsize=(10, 3.4), squeeze=False)
    for axis, (network, own) in zip(axes[0], networks, strict=True):
        own = own.assign(label=own["case"] + " " + own["switching"])
        bars = own.pivot(index="label", columns="stock", values="shed_mwh")
        bars.insert(0, "published plan", own.groupby("label")["paper_shed_mwh"].first())
        bars.plot.bar(ax=axis, title=network, xlabel="", ylabel="MWh not served", rot=45, width=0.8)
        axis.set_ylim(top=1.2 * bars.max().max())
        axis.legend(frameon=False, ncols=3)
    return figure


def main() -> None:
    study = Study("paper", __doc__)
    entries = published_plans()[7:8] if study.tiny else published_plans()
    rows = study.run(
        {
            f"{e['network']}-{e['case']}-{e['switching']}-{units or 'all'}": partial(
                solve, e, units
            )
            for units in (2, None)
            for e in entries
            if units or RESOURCES[e["case"]][1]
        }
    )
    if rows is not None:
        study.table(rows)
        study.figure(draw(rows))


if __name__ == "__main__":
    main()
