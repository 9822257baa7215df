"""Solving overlapping tiles side by side, then the seams between them."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator
from functools import partial
from typing import Any

from numpy.typing import NDArray

from dsinfer.arrays import Mask, Offsets
from dsinfer.run import Clock, Run
from dsinfer.search.evidence import conditioned
from dsinfer.search.parallel.jobs import Found, Search, job
from dsinfer.search.parallel.layout import Layout, Tiling, entries, holding
from dsinfer.search.workers import Task, Workers

_SMALLEST_TILED = 1e6  # entries; below, whole searches fuse into better answers
_TILE_ENTRIES = 1.6e7  # about 1 GB on a worker
_TILE_SHARE = 0.85  # of the time left; the seams get the rest
_SHORTEST_PASS = 2e-7  # seconds for each entry; in less, cutting and sending take most of it


def search_tiles(run: Run[Any], search: Search, layout: Layout, workers: Workers) -> bool:
    """False, with nothing done, if the model is small, its terms are not local or time is short."""
    size = entries(run.model)
    if size < _SMALLEST_TILED or run.clock.remaining < _SHORTEST_PASS * size:
        return False
    tiling = Tiling(run.model, layout)
    count = min(tiling.capacity, workers.count * math.ceil(size / _TILE_ENTRIES / workers.count))
    if count < 2:
        return False
    if run.clock.limited and run.clock.remaining > 10 * (preview := 1 + _SHORTEST_PASS * size):
        _solve_tiles(run, search, tiling, count, workers, Clock(preview))  # for an early answer
    x = _solve_tiles(run, search, tiling, count, workers, run.clock.share(_TILE_SHARE))
    if not run.clock.expired:
        # From the stitched tiles, even if a forbidden pair on a seam makes them worse for now.
        stitched = run.narrowed(run.model, x, exact=False)
        seams = conditioned(stitched, holding(x, tiling.seams), exact=False)
        large = _TILE_ENTRIES < entries(seams.model) < size / 2
        if not (large and search_tiles(seams, search, layout.where(tiling.seams), workers)):
            search(seams)
    run.clock.cut_short = run.clock.limited
    return True


def _solve_tiles(
    run: Run[Any], search: Search, tiling: Tiling, count: int, workers: Workers, clock: Clock
) -> NDArray[Any]:
    start, x = run.x, run.x.copy()
    places: deque[tuple[Offsets, Mask]] = deque()

    def tasks() -> Iterator[Task[Found]]:  # lazily, so that few tiles are in memory at once
        for model, variables, core in tiling.tiles(start, count):
            places.append((variables, core))
            yield partial(job, search, model, start[variables])

    seconds = clock.remaining / math.ceil(count / workers.count)
    try:
        for found in workers.timed(tasks(), run.rng, clock, seconds):
            variables, core = places.popleft()
            x[variables[core]] = found.x[core]
    finally:
        run.offer(x)  # after Ctrl-C too: the tiles that came back are not lost
    return x
