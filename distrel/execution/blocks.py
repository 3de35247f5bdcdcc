"""How many solves go into one Dask task."""

import math

TASK_SECONDS = 0.1  # a task costs Dask about a millisecond
VECTORISED_TASK_SECONDS = 10.0
SHORTEST_TASK = 0.005  # below this, splitting a block costs more than it gains


class BlockSizer:
    """One solve a task when solves are slow, and more as they prove fast. It never affects a result."""

    def __init__(self, vectorized: bool, fixed: int | None) -> None:
        self._fixed = fixed
        self._task_seconds = VECTORISED_TASK_SECONDS if vectorized else TASK_SECONDS
        self._solves = self._seconds = 0.0

    def observe(self, solves: int, seconds: float) -> None:
        self._solves = 0.95 * self._solves + solves
        self._seconds = 0.95 * self._seconds + seconds

    def size(self, width: int, slots: int) -> int:
        """For a plan that has `width` points or chains left."""
        if self._fixed or not self._seconds:
            return self._fixed or 1
        rate = self._solves / self._seconds
        shared_out = max(math.ceil(width / (2 * slots)), SHORTEST_TASK * rate)
        # Never beyond what has been seen: the first solves to return are the fastest.
        return max(int(min(self._task_seconds * rate, shared_out, self._solves)), 1)
