"""A method's mean excess over the best known plans of the library, after 1, 10 and 60 seconds.

Run it on an otherwise idle machine. It uses every core, so it is not for mpiexec.
"""

import argparse
import lzma
import math
from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd
from _library import INSTANCES, STORE, TUNED, build, stored_plan
from _study import Row, Study

import stochres
from stochres import Case, Plan
from stochres.plan.file import plan_json

_SECONDS = (1, 10, 60)
_BEST = STORE / "best.csv"


def best_known() -> pd.DataFrame:
    return pd.read_csv(_BEST, index_col="instance")


def checked_cost(case: Case, plan: Path) -> float:
    """Infinite if it does not hold."""
    verdict = stochres.check_plan(case, plan, mpi=False)
    return verdict.objective if verdict.ok else math.inf


def run(name: str, method: str, seed: int, limit: float, out: Path) -> Row:
    case, folder = build(name, out / "cases" / name), out / "runs" / f"{name}-{method}-{seed}"
    options = stochres.Options(method=method, seed=seed, time_limit=limit)
    row: Row = {"instance": name, "seed": seed}
    try:
        plan = stochres.solve_case(case, options=options, out=folder, mpi=False)
    except stochres.StochresError as error:
        return row | {"status": str(error)}
    trace = pd.read_csv(folder / "trace.csv").dropna(subset="objective")
    for seconds in _SECONDS:
        if len(costs := trace["objective"][trace["seconds"] <= seconds]):
            row[f"after_{seconds}"] = costs.iloc[-1]
    figures = {"cost": plan.objective, "bound": plan.bound, "seconds": plan.run["seconds"]}
    return row | figures | {"status": plan.status, "plan": str(folder / "plan.json")}


def excess(rows: pd.DataFrame, best: pd.Series) -> pd.DataFrame:
    """In percent, by half. A run with no plan yet is counted apart."""
    costs = rows.reindex(columns=[f"after_{seconds}" for seconds in _SECONDS])
    more = 100 * (costs.div(rows["instance"].map(best), axis=0) - 1)
    half = rows["instance"].map(lambda name: "tuned" if name in TUNED else "held out")
    groups = more.groupby(half.rename("half"))
    parts = {"mean_pct": groups.mean(), "median_pct": groups.median()}
    parts["no_plan"] = more.isna().groupby(half.rename("half")).sum()
    return pd.concat(parts, names=["figure"]).reset_index()


def record(rows: pd.DataFrame, out: Path) -> None:
    """Keep each plan that beats the best known in its check, and each higher bound."""
    best = best_known()
    for name, own in rows.dropna(subset="cost").groupby("instance"):
        cost = best["cost"].get(name, math.inf)
        bound = max(best["bound"].get(name, 0.0), own["bound"].max())
        if own["cost"].min() < cost:
            path = Path(own["plan"][own["cost"].idxmin()])
            if (checked := checked_cost(build(name, out / "cases" / name), path)) < cost:
                cost = checked
                store(name, stochres.load_plan(path))
        best.loc[name] = round(cost, 2), math.floor(100 * bound + 1e-6) / 100
    _BEST.write_text(best.to_csv())


def store(name: str, plan: Plan) -> None:
    """Its decisions alone, as all else follows from them."""
    fields = ("format", "masters", "meg", "repairs", "components")
    bare = replace(Plan(periods=plan.periods), **{key: getattr(plan, key) for key in fields})
    if dropped := plan.options.get("may_drop"):
        bare = replace(bare, options={"may_drop": dropped})
    (STORE / f"{name}.json.xz").write_bytes(lzma.compress(plan_json(bare).encode()))


def rank(names: list[str], plans: Path | None, out: Path) -> pd.DataFrame:
    """Check the plans in a folder, or else the best known ones."""
    rows = []
    for name in names:
        case = build(name, out / "cases" / name)
        path = plans / f"{name}.json" if plans else stored_plan(name, out / "best")
        if path.exists():
            rows.append({"instance": name, "checked": checked_cost(case, path)})
    table = pd.DataFrame(rows, columns=["instance", "checked"]).join(best_known(), on="instance")
    return table.assign(excess_pct=(100 * (table["checked"] / table["cost"] - 1)).round(3))


def main() -> None:
    parser = argparse.ArgumentParser()
    add = parser.add_argument
    add("--only", nargs="+", default=[""], metavar="PREFIX", help="these instances only")
    add("--method", default="ccg", choices=("ccg", "ph", "ef"))
    add("--seeds", type=int, default=3)
    add("--time-limit", type=float, default=max(_SECONDS), metavar="SECONDS")
    add("--record", action="store_true", help="keep better plans and bounds in the library")
    add("--verify", action="store_true", help="write the cases and best plans, and check them")
    add("--rank", type=Path, metavar="FOLDER", help="check your own plans, each as INSTANCE.json")
    study = Study("library", __doc__, parser)
    args, out = study.args, study.out
    names = [name for name in INSTANCES if name.startswith(tuple(args.only))]
    names = ["bw33-crews-1"] if study.tiny else names
    if args.verify or args.rank:
        study.table(rank(names, args.rank, out), "-rank")
        return
    tasks = {
        f"{name}-{seed}": partial(run, name, args.method, seed, args.time_limit, out)
        for seed in range(1, args.seeds + 1)
        for name in names
    }
    if (rows := study.run(tasks)) is None:
        return
    if args.record:
        record(rows, out)
    study.table(rows.drop(columns="plan", errors="ignore"))
    study.table(excess(rows, best_known()["cost"]), "-excess")


if __name__ == "__main__":
    main()
