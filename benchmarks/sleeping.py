"""A model that sleeps for a lognormal time and logs when it did."""

import math
import os
import random
import time
from dataclasses import dataclass
from pathlib import Path

SIGMA = 0.8


@dataclass(frozen=True)
class Sleeper:
    """The hyperplane at a distance of 4."""

    median: float
    log: Path

    def __call__(self, u) -> float:
        start = time.time()
        time.sleep(self.median * math.exp(SIGMA * random.gauss()))
        descriptor = os.open(self.log, os.O_WRONLY | os.O_APPEND | os.O_CREAT)
        os.write(descriptor, f"{start} {time.time()}\n".encode())
        os.close(descriptor)
        return 4 * math.sqrt(len(u)) - float(sum(u))

    def usage(self, slots: int) -> tuple[float, float]:
        """The share of slot time spent in solves, and the seconds from the first solve to the last."""
        spans = [tuple(map(float, line.split())) for line in self.log.read_text().splitlines()]
        begin, end = min(start for start, _ in spans), max(stop for _, stop in spans)
        busy = sum(stop - start for start, stop in spans)
        return busy / (slots * (end - begin)), end - begin
