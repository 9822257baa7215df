"""Annealing temperatures, in units of a typical flip's cost so that no scale matters."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from dsinfer.arrays import Floats
from dsinfer.run import Clock

COLD = 0.035
ENDLESS = 1 << 60  # as a number of sweeps: as many as the clock allows
# Work is counted in the entries that a sweep visits, so that schedules need no clock. This rough
# rate serves only to keep a step that cannot be interrupted from starting too late.
SECONDS_PER_WORK = 5e-9
_WORK_PER_CALL = 2_000_000  # about ten milliseconds between looks at the clock


def typical_cost(gains: Floats) -> float:
    """The median of the non-zero flip costs at a local minimum."""
    costs = np.abs(gains[:: len(gains) // 4096 | 1])
    costs = np.sort(costs[costs > 1e-13 * costs.max(initial=0)])
    return float(costs[len(costs) // 2]) if len(costs) else 0.0


def cooling(hot: Floats, sweeps: int, size: int, clock: Clock) -> Iterator[Floats]:
    """Temperatures from each of `hot` down to COLD: a row for each sweep, a few rows at a time.

    The rest of the way is covered faster whenever the pace so far would overrun the clock, so
    an anneal always ends cold.
    """
    at_once = max(1, _WORK_PER_CALL // (size + 100))
    started, done, left, height = clock.elapsed, 0, sweeps, 1.0
    while left > 0 and not clock.expired:
        count = min(at_once, left, 16 + 4 * done)
        heights = height * (1 - np.arange(1, count + 1) / left)
        yield COLD + np.outer(heights**1.5, hot - COLD)
        done, left, height = done + count, sweeps - done - count, heights[-1]
        if clock.limited and height > 0:
            left = min(left, int(clock.remaining * done / (clock.elapsed - started)))
        elif height == 0:
            return
