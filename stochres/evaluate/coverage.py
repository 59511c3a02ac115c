"""Which scenarios the full power flow gets to, where it is slow or time is short."""

import math
import time
from collections.abc import Collection, Iterator

import numpy as np


class Coverage:
    """By default, all. One of these serves all the threads of an evaluation."""

    def __init__(self, seconds: float = math.inf, sample: Collection[int] = ()) -> None:
        self._deadline, self._sample = time.monotonic() + seconds, list(sample)

    def end(self) -> None:
        """The plan has failed, so beyond a sample there is nothing more to learn."""
        if self._sample:
            self._deadline = -math.inf

    def parts(self, scenarios: np.ndarray) -> Iterator[np.ndarray | slice]:
        """Places in `scenarios`: the sample's, then ever more, as far as the time allows."""
        if self._deadline == math.inf and not self._sample:
            yield from [slice(None)] * bool(len(scenarios))
            return
        sampled = np.isin(scenarios, self._sample)
        if sampled.any():
            yield np.flatnonzero(sampled)
        rest, size = np.flatnonzero(~sampled), 1
        while len(rest) and (started := time.monotonic()) < self._deadline:
            part, rest = rest[:size], rest[size:]
            yield part
            now = time.monotonic()
            fits = (self._deadline - now) / (now - started) * len(part)
            size = int(np.clip(fits, 1, 4 * size))
