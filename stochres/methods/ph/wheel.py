"""mpi-sppy's hub and Lagrangian spoke. Only a job of several ranks can load this."""

import math
import time
from typing import Any

from stochres.base.ranks import Ranks
from stochres.methods.ph.bundle_ph import ROUND_OVER, BundlePH

# isort: split
from mpisppy.cylinders.hub import PHHub
from mpisppy.cylinders.lagrangian_bounder import LagrangianOuterBound
from mpisppy.spin_the_wheel import WheelSpinner


def spin(
    ranks: Ranks, comm: Any, hub: int, spoke: int, hub_ph: dict[str, Any], spoke_ph: dict[str, Any]
) -> None:
    """One round on `hub` + `spoke` ranks, given each side's arguments for `BundlePH`."""
    # mpi-sppy interleaves cylinders of equal size, and lays unequal ones end to end.
    spoke_ranks = range(1, hub + spoke, 2) if hub == spoke else range(hub, hub + spoke)
    hub_side = {"hub_class": Hub, "opt_class": BundlePH, "opt_kwargs": hub_ph}
    spoke_side = {"spoke_class": BoundSpoke, "opt_class": BundlePH, "opt_kwargs": spoke_ph}
    WheelSpinner(
        hub_side | {"hub_kwargs": {"options": {"spoke_ranks": spoke_ranks}}},
        [spoke_side | {"rank_ratio": spoke / hub}],
    ).spin(comm)
    if ranks.rank in spoke_ranks:
        ranks.comm.recv(source=0, tag=ROUND_OVER)


class Hub(PHHub):
    def main(self) -> None:
        self.opt.ph_main(finalize=False)
        ranks = self.opt.search.ranks
        for rank in self.options["spoke_ranks"] if ranks.is_root else ():
            ranks.comm.send(None, dest=rank, tag=ROUND_OVER)

    def is_converged(self, screen_trace: bool = True) -> bool:
        """The incumbent is ours, not a spoke's, so `RoundOver` decides."""
        return False

    def finalize(self) -> None:
        """The coordinator has all the results; the bundles hold no recourse values to sum up."""


class BoundSpoke(LagrangianOuterBound):
    def lagrangian(self, *args: Any, **kwargs: Any) -> float:
        bound = super().lagrangian(*args, **kwargs)
        return bound if abs(bound) < 1e20 else -math.inf

    def do_while_waiting_for_new_Ws(self, *args: Any, **kwargs: Any) -> None:
        self.opt.search.clock.check()
        time.sleep(0.02)

    def finalize(self) -> None:
        """A last bound would come too late for the hub."""
