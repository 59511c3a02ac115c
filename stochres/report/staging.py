"""The summary of `prepare`."""

from pathlib import Path

from stochres.jobs.prepare.job import Staging
from stochres.plan.words import counted
from stochres.report.decision import details_of, record_of
from stochres.report.page import staging_headline as headline
from stochres.report.page.staging import Staging as View
from stochres.report.page.staging import parse_staging
from stochres.report.page.words import shown


def view_of(staging: Staging) -> View:
    """As the page reads it, so that the terminal says the same."""
    return parse_staging(record_of(staging), details_of(staging, staging.staged_case), Path())


def staging_summary(staging: Staging) -> str:
    view = view_of(staging)
    stop = "" if staging.status == "optimal" else f" Stopped: {staging.stop_reason}."
    lead = f"{staging.case}: {headline.lead(view)}{stop}"
    if staging.objective is None:
        return lead
    cost = f"{headline.measure(view)} {staging.objective:,.0f}"
    if staging.bound is not None:
        cost += f"; no placement costs less than {staging.bound:,.0f} (gap {staging.gap:.2%})"
    lines = [*staging.notes, headline.trial_verdict(view), lead, f"{cost}."]
    if staging.as_is:
        saved = 1 - staging.objective / staging.as_is
        lines.append(
            f"With nothing moved it is {staging.as_is:,.0f} (bound {shown(staging.as_is_bound)}), "
            f"so staging saves {saved:z.1%} in the storms planned for."
        )
    lines = [*filter(None, [*lines, headline.cvar_note(view)]), ""]
    for posting in view.postings():
        what = f"{counted(posting.units, 'unit')} of" if posting.kind == "unit" else "crew"
        action = f"move {posting.move}" if posting.move else "stay"
        lines.append(f"  {what} {posting.name} at {posting.where}: {action}")
    if staging.worth:
        lines += ["", "One more, waiting at home, would save about:"]
        lines += [
            f"  {each['saving']:12,.0f}  "
            + (f"a unit of {each['name']}" if each["kind"] == "unit" else "a crew")
            for each in staging.worth
        ]
    if test := staging.test:
        lines += ["", f"Mean cost on {counted(test['storms'], 'test storm')}:"]
        for each in test["placements"]:
            line = f"  {each['cost']:12,.0f}  {each['name']}"
            line += f", {each['extra']:+z,.0f}" * (each["name"] != "staged")
            if ends := each["extra_ci95"]:
                line += f" (95% interval {ends[0]:+,.0f} to {ends[1]:+,.0f})"
            lines.append(line)
    return "\n".join(lines)
