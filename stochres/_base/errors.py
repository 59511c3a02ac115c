"""The errors that users see, each with its exit code."""


class StochresError(Exception):
    """The solver, a rank or the program itself failed."""

    exit_code = 4


class InputError(StochresError):
    """Bad input or usage. The message names the file, the place and the cause."""

    exit_code = 2


class NoPlanError(StochresError):
    """No plan exists, or none was found in time."""

    exit_code = 3
