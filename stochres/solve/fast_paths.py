"""What each fast path knows. It is off for a problem that has anything else."""

from stochres.evaluate.layout import Layout
from stochres.evaluate.screen.screen import unknown_to_screen

SCREEN = "the screen"
ANNEALING = "annealing"
# These rest on the paper's resources and rules: merged stages, the surplus floor and DR's room.
PAPER_BOUNDS = "merged stages, Benders cuts, and the feeder and price searches"


def unknown_to(layout: Layout) -> dict[str, list[str]]:
    """By fast path: what it does not know in this problem."""
    problem = layout.problem
    if not problem.settings.fast_paths:
        return dict.fromkeys((SCREEN, ANNEALING, PAPER_BOUNDS), ["--no-fast-paths"])  # noqa: RUF024
    # Annealing only proposes, so it may ignore the user's components: the gate does not.
    harmless = {"cvar", *(c.name for c in problem.components if not c._built_in)}
    return {
        SCREEN: unknown_to_screen(layout),
        ANNEALING: [name for name in problem.extras if name not in harmless],
        PAPER_BOUNDS: list(problem.extras),
    }
