"""mpi-sppy, loaded quietly, and our model in the form that it asks for."""

import contextlib
import io
from typing import Any

from stochres.base.errors import InputError
from stochres.base.ranks import MPI_ADVICE
from stochres.model.first_stage import FirstStage

try:
    # Standard output is for results, and mpi-sppy prints its progress there.
    with contextlib.redirect_stdout(io.StringIO()):
        import mpisppy.log

        # Its cylinders open log files in the working directory as they load.
        _setup_logger, mpisppy.log.setup_logger = mpisppy.log.setup_logger, lambda *_, **__: None
        try:
            from mpisppy.utils import sputils

            if mpisppy.haveMPI:  # without mpi4py they cannot load, and one rank needs none
                import mpisppy.cylinders.hub
                import mpisppy.cylinders.lagrangian_bounder
        finally:
            mpisppy.log.setup_logger = _setup_logger
except RuntimeError as error:
    raise InputError(f"ef and ph need mpi4py to find an MPI library: {MPI_ADVICE}") from error

__all__ = ["as_scenario", "silence", "sppy_name", "sputils"]


def silence() -> None:
    mpisppy.tt_timer.ostream = None


def sppy_name(index: int) -> str:
    return f"scen{index}"


def as_scenario(first: FirstStage, probability: float) -> Any:
    """Only the plan is nonanticipative: feed directions and commodity flows follow from it."""
    model = first.model
    model._mpisppy_probability, model._first_stage = probability, first
    sputils.attach_root_node(model, model.first_stage_cost, first.decisions())
    return model
