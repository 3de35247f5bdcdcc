"""A model that sleeps for a lognormal time and logs when it did."""

import math
import os
import random
import threading
import time
from dataclasses import dataclass

SIGMA = 0.8


@dataclass(frozen=True)
class Sleeper:
    """The hyperplane at a distance of 4."""

    median: float
    log: str

    def __call__(self, **u) -> float:
        start = time.time()
        time.sleep(self.median * math.exp(SIGMA * random.gauss()))
        descriptor = os.open(self.log, os.O_WRONLY | os.O_APPEND | os.O_CREAT)
        os.write(descriptor, f"{threading.get_native_id()} {start} {time.time()}\n".encode())
        os.close(descriptor)
        return 4 * math.sqrt(len(u)) - sum(u.values())

    def usage(self, slots: int) -> tuple[float, float]:
        """The share of slot time spent in solves after start-up, and the seconds from first solve to last.

        Start-up ends when every process or thread that solves has begun its first solve.
        """
        with open(self.log) as log:  # noqa: PTH123 (pathlib is slow to import, once for each slot)
            spans = [tuple(map(float, line.split())) for line in log]
        firsts = {solver: start for solver, start, _ in sorted(spans, reverse=True)}
        ready, end = sorted(firsts.values())[:slots][-1], max(stop for _, _, stop in spans)
        busy = sum(max(stop - max(start, ready), 0) for _, start, stop in spans)
        return busy / (slots * (end - ready)), end - min(firsts.values())
