"""What a user can set for a solve."""

import math
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, get_args

from stochres.base.errors import InputError

if TYPE_CHECKING:
    from stochres.model.problem import Settings

METHODS = ("ccg", "ef", "ph")
_IN_WORDS = {bool: "True or False", int: "a whole number", float: "a number", str: "text"}


@dataclass(frozen=True, kw_only=True)
class Options:
    method: str = "ccg"
    static: bool = False  # keep period 0's topology all day
    dr: bool = True
    meg_units: int | None = None  # at most this many per depot
    risk: float = 0.0  # scenarios of at most this total probability may fail
    gap: float = 0.01
    time_limit: float | None = None  # seconds
    threads: int | None = None  # per rank; by default one under MPI, else the machine's cores
    solver: str = "highs"
    seed: int = 0
    cvar: float | None = None  # also weigh the mean of the worst 1 − cvar of the scenarios' costs
    cvar_weight: float = 0.5
    fast_paths: bool = True
    plain: bool = False  # the named method alone, as in a textbook
    ef_start: bool = True  # start from the best quick plan
    ph_bundles: int | None = None
    ph_rho: float = 0.1  # times each variable's cost
    ph_anneal: bool = True  # start from an annealed plan
    ph_iterations: int = 100
    ph_fix_after: int = 4  # iterations of agreement that fix a variable; 0 never fixes

    def __post_init__(self) -> None:
        for field in fields(self):
            self._check_type(field.name, get_args(field.type) or (field.type,))
        if self.method not in METHODS:
            raise InputError(f"method: choose from {', '.join(METHODS)}, not {self.method!r}")
        for name in ("risk", "gap"):
            if not 0 <= getattr(self, name) < 1:
                raise InputError(
                    f"{name}: expected a share of at least 0 and below 1, not {getattr(self, name)}"
                )
        if self.cvar is not None and not 0 <= self.cvar < 1:
            raise InputError(f"cvar: expected a share of at least 0 and below 1, not {self.cvar}")
        if not 0 <= self.cvar_weight <= 1:
            raise InputError(f"cvar-weight: expected a share from 0 to 1, not {self.cvar_weight}")
        for name in ("time_limit", "threads", "ph_bundles", "ph_rho", "ph_iterations"):
            if (value := getattr(self, name)) is not None and not 0 < value < math.inf:
                raise InputError(f"{name.replace('_', '-')}: expected more than 0, not {value}")
        for name in ("meg_units", "seed", "ph_fix_after"):
            if (value := getattr(self, name)) is not None and value < 0:
                raise InputError(f"{name.replace('_', '-')}: expected 0 or more, not {value}")

    def _check_type(self, name: str, allowed: tuple[Any, ...]) -> None:
        if hasattr(value := getattr(self, name), "tolist"):  # numpy's, which JSON cannot hold
            object.__setattr__(self, name, value := value.tolist())
        if not isinstance(value, (*allowed, *[int] * (float in allowed))):
            words = _IN_WORDS[allowed[0]]
            raise InputError(f"{name.replace('_', '-')}: expected {words}, not {value!r}")

    def _settings(self) -> "Settings":
        from stochres.model.problem import Settings  # here, so that `--help` loads no solver

        return Settings(**{field.name: getattr(self, field.name) for field in fields(Settings)})
