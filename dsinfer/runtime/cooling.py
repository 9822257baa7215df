"""The pace of every anneal, and temperatures in units of a typical flip's cost."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from dsinfer.arrays import Floats, sampled
from dsinfer.runtime.clock import SLICE, Clock

ENDLESS = 1 << 60  # as a number of sweeps: as many as the clock allows
_COLD = 0.035  # typical flip costs: where next to nothing moves


def cooling(sweeps: float, sweep_work: float, clock: Clock) -> Iterator[Floats]:
    """Heights that fall from 1 to 0, one for each sweep, a few at a time.

    The rest of the way is covered faster whenever the pace so far would overrun the clock, so
    an anneal always ends cold.
    """
    at_once = max(1, int(SLICE / sweep_work))
    started, done, left, height = clock.elapsed, 0, int(sweeps), 1.0
    while left > 0 and height > 0 and not clock.expired:
        count = min(at_once, left, 16 + 4 * done)
        heights = height * (1 - np.arange(1, count + 1) / left)
        yield heights
        done, left, height = done + count, int(sweeps) - done - count, heights[-1]
        if clock.limited:
            left = min(left, int(clock.remaining * done / (clock.elapsed - started)))


def temperatures(heights: Floats, hot: Floats | float) -> Floats:
    """For flips of binary variables: a row for each height, and a column for each of `hot`."""
    return _COLD + np.outer(heights**1.5, hot - _COLD)


def typical_cost(gains: Floats) -> float:
    """The median of the non-zero flip costs at a local minimum."""
    costs = np.abs(sampled(gains))
    costs = np.sort(costs[costs > 1e-13 * costs.max(initial=0)])
    return float(costs[len(costs) // 2]) if len(costs) else 0.0
