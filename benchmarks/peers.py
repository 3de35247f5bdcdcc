"""OpenTURNS, at 1000 samples a level."""

from collections.abc import Callable

import numpy as np
import openturns as ot

SAMPLES = 1000


def openturns(method: str, g: Callable, dimension: int, seed: int, block: int = 100, samples: int = SAMPLES):
    """Returns Pf, its 95% interval and the number of solves. `method` is "subset" or "nais"."""
    ot.Log.Show(ot.Log.NONE)
    ot.TBB.Disable()
    ot.RandomGenerator.SetSeed(seed)
    calls = 0

    def counted(points):
        nonlocal calls
        calls += len(points)
        return g(np.asarray(points))[:, None]

    inputs = ot.RandomVector(ot.Normal(dimension))
    output = ot.CompositeRandomVector(ot.PythonFunction(dimension, 1, func_sample=counted), inputs)
    event = ot.ThresholdEvent(output, ot.LessOrEqual(), 0.0)
    algorithm = ot.SubsetSampling(event) if method == "subset" else ot.NAIS(event, 0.1)
    algorithm.setBlockSize(block)
    algorithm.setMaximumOuterSampling(samples // block)
    algorithm.run()
    result = algorithm.getResult()
    pf, half = result.getProbabilityEstimate(), result.getConfidenceLength(0.95) / 2
    return pf, (pf - half, pf + half), calls
