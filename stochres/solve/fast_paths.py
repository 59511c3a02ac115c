"""What each fast path knows. It is off for a problem that has anything else."""

from stochres.evaluate.layout import Layout
from stochres.evaluate.screen.screen import unknown_to_screen
from stochres.model.problem import RELAXING

SCREEN = "the screen"
# These rest on the paper's resources and rules: merged stages, the surplus floor and DR's room.
PAPER_BOUNDS = "merged stages and Benders cuts"
FEEDERS = "the feeder and price searches"


def unknown_to(layout: Layout) -> dict[str, list[str]]:
    """By fast path: what it does not know in this problem."""
    problem = layout.problem
    if not problem.settings.fast_paths:
        return {path: ["--no-fast-paths"] for path in (SCREEN, PAPER_BOUNDS, FEEDERS)}
    return {
        SCREEN: unknown_to_screen(layout),
        PAPER_BOUNDS: list(problem.extras),
        FEEDERS: [name for name in problem.extras if _may_relax(layout, name)],
    }


def _may_relax(layout: Layout, name: str) -> bool:
    """All else only adds rules and costs, so a bound on the paper's problem holds with it too."""
    problem = layout.problem
    if (own := next((each for each in problem.components if each.name == name), None)) is None:
        return name in RELAXING
    return bool(name in layout.kinds or own.black_starts(problem.case) or own.changes_network)
