"""The ranks and threads of one solve. The root leads, and the others take their shares."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Self, TypeVar

from stochres.base.ranks import Ranks, default_threads

T = TypeVar("T")


class Team:
    def __init__(self, ranks: Ranks, threads: int | None) -> None:
        self.ranks, self.threads = ranks, threads or default_threads(ranks)
        self._team = Ranks()

    @property
    def team_size(self) -> int:
        """The ranks that `share` reaches now."""
        return self._team.size

    def led_by_root(self, work: Callable[[], T], ranks: Ranks) -> T:
        """The root does the work, the other ranks take their shares, and all get its result."""
        self._team = ranks
        result: Any = None
        if ranks.is_root:
            result = work()
            ranks.broadcast(None)
        else:
            while (call := ranks.broadcast(None)) is not None:
                call(self)
        self._team = Ranks()
        return ranks.broadcast(result)

    def _as_team(self, call: Callable[[Self], T]) -> T:
        self._team.broadcast(call)
        return call(self)

    def _map(self, work: Callable[[Self, Any], T], items: Sequence[Any]) -> list[T]:
        return self._team.map(partial(work, self), items, self.threads)
