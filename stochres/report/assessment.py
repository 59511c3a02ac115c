"""An assessment in words."""

from stochres.jobs.assess.assess import Assessment, Interval


def assessment_summary(result: Assessment) -> str:
    low, high = result.failure_rate_ci95
    lines = [
        f"{result.draws:,} fresh draws from {result.distribution}. Intervals are at 95%.",
        f"  failure rate: {result.failure_rate:.1%} ({low:.1%} to {high:.1%})",
    ]
    where = " where it holds" if result.conditional else ""
    lines += _figure(f"expected cost{where}", result.cost, result.cost_ci95)
    if result.gap_ci95:
        lines.append(
            f"  optimality gap: at most {_amount(result.gap_ci95[1])}, by {result.replications} "
            f"replications of {result.sample_size:,} scenarios"
        )
    failing = result.mean_plan_failure_rate
    both = " where both plans hold" if failing or result.conditional else ""
    lines += _figure(f"value of the stochastic solution{both}", result.vss, result.vss_ci95)
    if failing is not None and both:
        lines.append(f"  the plan for the mean scenario fails on {failing:.1%} of the draws")
    lines += _figure(f"value of perfect information{where}", result.evpi, result.evpi_ci95)
    return "\n".join([*lines, *result.notes])


def _figure(name: str, value: float | None, ends: Interval | None) -> list[str]:
    interval = f" ({_amount(ends[0])} to {_amount(ends[1])})" if ends else ""
    return [] if value is None else [f"  {name}: {_amount(value)}{interval}"]


def _amount(cost: float) -> str:
    return f"{cost:z,.2f}" if abs(cost) < 100 else f"{cost:,.0f}"
