"""What a reader of a staging must know first, in the same words on the page and in the terminal."""

from collections.abc import Iterator

from stochres.plan.words import counted
from stochres.report.page.headline import Tile, cost_tile, unfinished
from stochres.report.page.staging import Staging
from stochres.report.page.words import shown

_FINDERS = {
    "given": "the file that was given",
    "rule of thumb": "the rule of thumb",
    "moves": "moving one unit or crew at a time",
    "branching": "the master problem of the bound",
    "checkpoint": "an earlier run",
    "home": "leaving all at home",
}


def finder(staging: Staging) -> str:
    method = staging.placement.found_by or staging.placement.method or "an unknown method"
    return _FINDERS.get(method, method)


def lead(staging: Staging) -> str:
    placed, storms = staging.placement, counted(len(staging.details.storms), "storm")
    if placed.objective is None:
        return "No placement was found: the run ended before every storm had a checked plan."
    return (
        f"{(placed.status or 'a').capitalize()} placement for {storms}, found by {finder(staging)}."
    )


def cut_short(staging: Staging) -> str:
    placed = staging.placement
    if placed.objective is None:
        return "Nothing here is checked, and nothing is moved. Go on with --resume."
    return unfinished(placed.stop_reason, placed.gap, "placement")


def measure(staging: Staging) -> str:
    return "Expected cost" if staging.placement.cvar is None else "Cost with CVaR"


def cvar_note(staging: Staging) -> str:
    if (level := staging.placement.cvar) is None:
        return ""
    return (
        f"The cost with CVaR is not the expected cost: it gives extra weight to the worst "
        f"{100 * (1 - level):g}% of the storms. The savings in these storms are measured by it too."
    )


def trial_verdict(staging: Staging) -> str:
    """How the placement did on the test storms, and why that may mislead."""
    if not (trial := staging.details.test) or not (home := trial.of("at home")):
        return ""
    start = f"On {counted(trial.storms, 'test storm')}, staging"
    change = shown(abs(home.saving)) + (f" ({home.share})" if home.cost else "")
    if trial.is_lost:
        sentences = [f"{start} loses: its mean cost is {change} more than with nothing moved."]
    else:
        sentences = [f"{start} saves {f'{change} of the mean cost' if home.saving else 'nothing'}."]
    if home.extra_ci95 and home.extra_ci95[0] < 0 < home.extra_ci95[1]:
        sentences.append("That is within what chance may give.")
    if (rule := trial.of("rule of thumb")) and rule.saving < 0:
        sentences.append(f"The rule of thumb costs {shown(-rule.saving)} less than this placement.")
    return " ".join([*sentences, *trial.warnings])


def tiles(staging: Staging) -> Iterator[Tile]:
    placed, details, trial = staging.placement, staging.details, staging.details.test
    if placed.objective is None:
        return
    label, unit = measure(staging), details.cost_unit
    yield cost_tile(f"{label}, staged", details, placed.objective, placed.bound, placed.gap)
    proof = "" if placed.as_is_bound is None else f"; bound {shown(placed.as_is_bound)}"
    yield f"{label}, nothing moved", shown(placed.as_is), unit + proof
    planned = "in the storms planned for"
    if placed.as_is and not (trial and trial.is_lost):
        saving = placed.as_is - placed.objective
        remark = f"{shown(saving)} {unit} {planned}{'' if trial else '; not tested on others'}"
        yield "Saved by staging", f"{saving / placed.as_is:z.1%}", remark
    if trial and (home := trial.of("at home")):
        remark = f"{shown(abs(home.saving))} {unit} in {counted(trial.storms, 'test storm')}"
        yield "Lost by staging" if trial.is_lost else "Saved in the test", home.share, remark
    means = {name: levels[0] for name, levels in staging.quantiles()}
    if "Staged" in means:
        as_is = means.get("Nothing moved")
        remark = "" if as_is is None else f"; {shown(as_is)} with nothing moved"
        yield "Energy not served", f"{shown(means['Staged'])} kWh", f"expected{remark}"
