"""Metropolis annealing of one assignment, and its cold limit, iterated conditional modes."""

from __future__ import annotations

import numpy as np

from dsinfer.arrays import Floats, Mask
from dsinfer.compiled import kernel
from dsinfer.models.adjacency import Adjacency, Point, adjacency, flip, point_at
from dsinfer.models.energy import Energy
from dsinfer.random_bits import EXPONENTIAL_BITS, EXPONENTIALS, RandomState, advanced, random_state
from dsinfer.run import Clock, Run
from dsinfer.search.binary.reductions import gain_ranges
from dsinfer.search.binary.temperatures import ENDLESS, cooling, typical_cost

_HOT = 0.5  # in typical flip costs
_SWEEPS = 1000  # without a time limit


def icm(energy: Energy, x: Mask, clock: Clock | None = None) -> Mask:
    """Flip variables in turn while one lowers the energy."""
    graph = adjacency(energy)
    return _settled(energy, graph, point_at(energy, graph, x), clock or Clock()).x


def anneal_run(run: Run[Energy]) -> None:
    """One anneal that fills the time limit. It keeps every gain, so a refused flip is one look."""
    energy, graph = run.model, adjacency(run.model)
    point = _settled(energy, graph, point_at(energy, graph, run.x), run.clock)
    run.offer(point.x)
    least, most = gain_ranges(energy)
    undecided = (least < 0) & (most > 0)  # the others never flip, and may be of any scale
    unit, random = typical_cost(point.gains[undecided]), random_state(run.rng)
    sweeps = ENDLESS if run.clock.limited else _SWEEPS
    for temperatures in cooling(np.array([_HOT]), sweeps, energy.size, run.clock.share(0.98)):
        _sweep(graph, point, unit * temperatures.ravel(), random, EXPONENTIALS)
        run.offer(point.x)
    run.offer(_settled(energy, graph, point, run.clock).x)
    run.clock.cut_short = run.clock.limited


def _settled(energy: Energy, graph: Adjacency, point: Point, clock: Clock) -> Point:
    # Gains drift by rounding, so ties could go on flipping for ever: watch the energy too.
    unused, value, sweeps = np.zeros(1, np.uint64), np.inf, 0
    while _sweep(graph, point, np.zeros(1), unused, EXPONENTIALS) and not clock.expired:
        sweeps += 1
        if sweeps % 50 == 0 and value <= (value := energy.evaluate(point.x)):
            break
    return point


@kernel
def _sweep(
    graph: Adjacency,
    point: Point,
    temperatures: Floats,
    random: RandomState,
    exponentials: Floats,
) -> int:
    """Sweep once at each temperature, and count the flips."""
    x, gains, _ = point
    word, flips = random[0], 0
    for temperature in temperatures:
        for v in range(len(x)):
            word = advanced(word)
            threshold = temperature * exponentials[word >> np.uint64(64 - EXPONENTIAL_BITS)]
            if gains[v] * (1 - 2 * x[v]) < threshold:
                flip(graph, point, v)
                flips += 1
    random[0] = word
    return flips
