"""The errors that users see, each with its exit code."""

from typing import Any


class StochresError(Exception):
    """The solver, a rank or the program itself failed."""

    exit_code = 4


class SolverError(StochresError):
    """A solver failed on one model. The search may go on without that step."""


class InputError(StochresError):
    """Bad input or usage. The message names the file, the place and the cause."""

    exit_code = 2


class NoPlanError(StochresError):
    """No plan exists, or none was found in time."""

    exit_code = 3


class UnsuitableError(InputError):
    """The method cannot take this problem, though another may."""


class Stopped(KeyboardInterrupt):
    """Ctrl-C or SIGTERM ended a solve. `plan` is the best one so far, if there was any."""

    def __init__(self, signal: int, plan: Any) -> None:
        super().__init__("stopped by a signal")
        self.exit_code, self.plan = 128 + signal, plan
