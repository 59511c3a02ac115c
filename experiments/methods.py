"""EF against PH against ccg by scenario count, and PH's convergence by rho, bundles and ranks.

One PH run takes all the ranks of the job: run this on each rank count that you want to compare.
"""

import json
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
from _networks import small_feeder
from _study import Row, Study, Task

import stochres

COUNTS = (2, 10, 100, 1000)
SCALING = stochres.Options(meg_units=2, time_limit=60, threads=1)
# On a small priced feeder with no annealed start, where the bundles really disagree.
CONVERGENCE = stochres.Options(static=True, ph_anneal=False, ph_bundles=4, time_limit=45, threads=1)
CONVERGENCE_COUNT = 24
VARIANTS = ({"ph_rho": 0.01}, {}, {"ph_rho": 1.0}, {"ph_bundles": 2}, {"ph_bundles": 8})


def run(source: str, method: str, count: int, options: stochres.Options, mpi: bool = False) -> Row:
    with tempfile.TemporaryDirectory() as folder:
        small = source == "small"
        case = stochres.load_case(small_feeder(Path(folder, source)) if small else source)
        scenarios = stochres.make_scenarios(case, count, sampling="days" if small else None)
        (result,) = stochres.compare_methods(
            case, scenarios, options, methods=[method], out=folder, mpi=mpi
        )
        trace = Path(folder, method, "trace.csv")
        steps = pd.read_csv(trace).dropna(subset="iteration") if trace.exists() else pd.DataFrame()
    return {
        "scenarios": count,
        "method": method,
        "status": result.status,
        **{name: getattr(result.plan, name, None) for name in ("objective", "bound", "gap")},
        "seconds": result.seconds,
        "peak_mb": result.peak_mb,
        "rho": options.ph_rho if small else None,
        "bundles": options.ph_bundles,
        "ranks": result.plan.run["ranks"] if result.plan else 1,
        "iterations": len(steps),
        "trace": steps.to_dict("list"),
    }


def draw(scaling: pd.DataFrame, convergence: pd.DataFrame) -> plt.Figure:
    figure, (gap, seconds, memory, trace) = plt.subplots(1, 4, figsize=(12, 3))
    for method, own in scaling.dropna(subset="objective").groupby("method"):
        gap.semilogx(own["scenarios"], 100 * own["gap"], "o-", label=method)
        seconds.loglog(own["scenarios"], own["seconds"], "o-")
        memory.loglog(own["scenarios"], own["peak_mb"], "o-")
    for axis, label in ((gap, "gap, %"), (seconds, "seconds"), (memory, "peak MB")):
        axis.set(xlabel="scenarios", ylabel=label)
    for row in convergence[convergence["iterations"] > 0].itertuples():
        steps = pd.DataFrame(row.trace)
        label = f"rho {row.rho:g}, {row.bundles:g} bundles, {row.ranks} ranks"
        trace.semilogy(
            steps["seconds"], 100 * (1 - steps["bound"] / steps["objective"]), ".-", label=label
        )
    trace.set(xlabel="seconds", ylabel="PH's gap, %")
    figure.legend(frameon=False, fontsize=8, loc="outside right upper")
    return figure


def main() -> None:
    study = Study("methods", __doc__)
    scaling, base, count = SCALING, CONVERGENCE, CONVERGENCE_COUNT
    if study.tiny:
        scaling = replace(scaling, static=True, dr=False, meg_units=0, time_limit=6)
        base, count = replace(base, ph_bundles=2, ph_iterations=1), 2
    ph = partial(run, "small", "ph", count)
    # Every rank must take the same decision, so only the root's view of the folder counts.
    if study.ranks > 1 and study.args.shard[0] == 0:
        from mpi4py import MPI

        if MPI.COMM_WORLD.bcast(study.result(name := f"ranks-{study.ranks}") is None):
            row = ph(base, mpi=True)
            if study.rank == 0:
                study.store(name, row)
    tasks: dict[str, Task] = {
        f"{method}-{size}": partial(run, "bw33", method, size, scaling)
        for method in ("ccg", "ph", "ef")
        for size in (COUNTS[:1] if study.tiny else COUNTS)
    }
    for variant in ({},) if study.tiny else VARIANTS:
        options = replace(base, **variant)
        tasks[f"rho-{options.ph_rho}-bundles-{options.ph_bundles}"] = partial(ph, options)
    if (rows := study.run(tasks)) is not None:
        joint = [json.loads(path.read_text()) for path in sorted(study.done.glob("ranks-*.json"))]
        rows = pd.DataFrame([*rows.to_dict("records"), *joint])
        figures = ["status", "objective", "bound", "gap", "seconds", "peak_mb"]
        by_count, by_setting = rows[rows["rho"].isna()], rows[rows["rho"].notna()]
        study.table(by_count[["scenarios", "method", *figures]])
        study.table(by_setting[["rho", "bundles", "ranks", "iterations", *figures]], "-ph")
        study.figure(draw(by_count, by_setting))


if __name__ == "__main__":
    main()
