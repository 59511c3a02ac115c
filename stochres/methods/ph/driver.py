"""Rounds of PH over the ranks: a hub, and from three ranks up a Lagrangian spoke."""

from typing import Any

import numpy as np

from stochres.methods.ph.bundle_ph import BundlePH, RoundOver
from stochres.methods.ph.bundles import Round, bundle_creator
from stochres.methods.ph.coordinator import Coordinator
from stochres.methods.ph.round_hooks import RoundHooks
from stochres.methods.ph.windows import windows_work
from stochres.solve.search import Search, log
from stochres.solve.sppy import silence, sppy_name

# isort: split
from mpisppy.MPI import COMM_WORLD

_FEWEST_BUNDLES = 2
_RANKS_PER_SPOKE_RANK = 3


def solve_ph(search: Search) -> None:
    """Every rank calls this."""
    silence()
    ranks = search.ranks
    bundles, hub, spoke = layout(search)
    if spoke and not windows_work(ranks):
        bundles, hub, spoke = layout(search, with_spoke=False)
        search.note(
            "This MPI offers threads no one-sided communication, so PH ran without its bound "
            "spoke, and the hub computed the bound."
        )
    log.info("PH: %d bundles on %d ranks, and %d on the bound spoke", bundles, hub, spoke)
    coordinator, comm = Coordinator(search, bundles), None
    search.led_by_root(coordinator.prepare, ranks)
    while spec := ranks.broadcast(coordinator.next_round() if ranks.is_root else None):
        if comm is None or len(spec.groups) < bundles:
            bundles = len(spec.groups)
            hub, spoke = min(hub, bundles), min(spoke, bundles)
            working = ranks.rank < hub + spoke
            comm = ranks.comm.Split(int(working), ranks.rank) if ranks.size > 1 else _alone()
        if working:
            _run_round(search, coordinator, spec, comm, hub, spoke)
    search.led_by_root(coordinator.finish, ranks)


def layout(search: Search, *, with_spoke: bool = True) -> tuple[int, int, int]:
    """Bundles, hub ranks and spoke ranks. Ranks beyond them only help with the last checks."""
    size, scenarios = search.ranks.size, np.count_nonzero(search.problem.scenarios.probabilities)
    spoke = size // _RANKS_PER_SPOKE_RANK if with_spoke else 0
    wanted = search.options.ph_bundles or search.ph_state.get("bundles")
    wanted = wanted or int(scenarios) * search.options.plain
    bundles = min(wanted or max(_FEWEST_BUNDLES, size - spoke), int(scenarios))
    hub = min(bundles, size - spoke)
    return bundles, hub, min(bundles, size - hub) if spoke else 0


def _alone() -> Any:
    """A communicator of this rank alone, as other ranks may be running other solves."""
    from mpisppy import MPI

    return getattr(MPI, "COMM_SELF", COMM_WORLD)


def _run_round(
    search: Search, coordinator: Coordinator, spec: Round, comm: Any, hub: int, spoke: int
) -> None:
    def arguments(**extra: Any) -> dict[str, Any]:
        return {
            "options": {
                "solver_name": search.options.solver,
                "PHIterLimit": search.options.ph_iterations + 1,
                "defaultPHrho": 1.0,
                "convthresh": -1.0,
                "linearize_binary_proximal_terms": True,
                "verbose": False,
                "display_progress": False,
                "display_timing": False,
            },
            "all_scenario_names": [sppy_name(index) for index in range(len(spec.groups))],
            "scenario_creator": bundle_creator,
            "scenario_creator_kwargs": {"problem": search.problem, "spec": spec},
            "search": search,
            "spec": spec,
            **extra,
        }

    steered = arguments(
        extensions=RoundHooks, extension_kwargs={"coordinator": coordinator}, ph_converger=RoundOver
    )
    if spoke:
        from stochres.methods.ph.wheel import spin

        spin(search.ranks, comm, hub, spoke, steered, arguments())
    else:
        BundlePH(mpicomm=comm, **steered).ph_main(finalize=False)
