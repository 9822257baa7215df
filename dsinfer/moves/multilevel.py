"""Annealing sixteen replicas at once, and fusing them level by level."""

from __future__ import annotations

from collections import deque

import numpy as np

from dsinfer.arrays import Floats, Mask
from dsinfer.kernels.lanes import LANES
from dsinfer.models.contraction import Population, copies
from dsinfer.models.energy import Energy
from dsinfer.moves.bids import LEADING, Bid, Turns
from dsinfer.moves.fusion import Fusion, population_of
from dsinfer.moves.replicas import Replicas, energies, random_population
from dsinfer.runtime.run import Run

_GROWTH = 1.6  # of the sweeps, with each fresh anneal
_REHEAT = np.geomspace(0.35, 0.8, LANES)  # of the temperature that fresh anneals start from
_REHEAT_LENGTH = 0.3  # of the next fresh anneal's
_REHEAT_FADING, _MOST_FADINGS = 1.4, 8
_COOLING_SHARE = 0.65  # of the time left; the fusions need the rest
_SET_UP, _FUSING = 40, 60  # work for each entry
_CROWDED = 100  # entries for each variable, from which one replica with kept gains is quicker


def fresh_anneals(run: Run[Energy]) -> Turns:
    """Each is longer than the last, so a failure says little about the next.

    The lanes start at different temperatures, and the next start follows the better half.
    """
    energy = run.model
    if not energy.blocks:
        return
    yield lanes_bid(energy, _first_sweeps(energy))
    pool, width = run.once(Pool), 1.2
    while True:
        offsets = np.linspace(-width, width, LANES)
        starts = random_population(energy.n, run.rng)
        ends = pool.annealed(starts, pool.hot * np.exp(offsets), pool.sweeps)
        values = energies(energy, ends) + energy.constant
        gained = values.min() - energy.evaluate(pool.absorb(ends))
        pool.fuses = bool(gained >= np.median(values) - values.min())
        better_half = np.argsort(values, kind="stable")[: LANES // 2]
        pool.hot = float(np.clip(pool.hot * np.exp(offsets[better_half].mean()), 0.1, 4))
        width = max(0.4, 0.75 * width)
        # On few variables, more starts are worth more than longer ones.
        pool.sweeps = min(_GROWTH * pool.sweeps, 100 + energy.n**2 / 16)
        yield lanes_bid(energy, pool.sweeps)


def reheats(run: Run[Energy]) -> Turns:
    """Melt sixteen copies of the best solution part of the way, cool them, and fuse them."""
    if not run.model.blocks:
        return
    sweeps, failures = _first_sweeps(run.model), 0
    while True:
        yield lanes_bid(run.model, sweeps, _REHEAT_FADING ** -min(failures + 1, _MOST_FADINGS))
        pool, before = run.once(Pool), run.energy
        sweeps = _REHEAT_LENGTH * pool.sweeps
        pool.absorb(pool.annealed(copies(run.x), pool.hot * _REHEAT, sweeps))
        failures = 0 if run.energy < before else failures + 1


def _first_sweeps(energy: Energy) -> float:
    return 16 + 200_000 / energy.size


def lanes_bid(energy: Energy, sweeps: float, merit: float = 1.0, *, fusing: bool = True) -> Bid:
    promise = merit * LEADING * min(1.0, _CROWDED * energy.n / energy.size)
    return Bid(
        1e6 + (sweeps + fusing * _FUSING) * (energy.size + 100), promise, _SET_UP * energy.size
    )


class Pool:
    """The lanes, the length and heat of the next fresh anneal, and the recent runners-up."""

    def __init__(self, run: Run[Energy]) -> None:
        self.hot, self.sweeps = 0.5, _first_sweeps(run.model)
        self.fuses = True  # whether fusing the last fresh anneal gained more than picking its best
        self._run, self._replicas = run, Replicas(run.model, run.x)
        self._runners_up: deque[Mask] = deque(maxlen=LANES - 1)

    def annealed(self, starts: Population, hot: Floats, sweeps: float) -> Population:
        clock = self._run.clock.share(_COOLING_SHARE if self.fuses else 0.95)
        return self._replicas.annealed(starts, hot, sweeps, self._run.rng, clock)

    def absorb(self, lanes: Population) -> Mask:
        """Fuse the lanes, and that with the best and the runners-up. Returns the first fusion."""
        run, former, fusion = self._run, self._run.x, Fusion(self._run.rng, self._run.clock)
        x = fusion.fused(run.model, lanes)
        loser = former if run.offer(x) else x
        if not np.array_equal(loser, run.x) and not run.over:
            self._runners_up.append(loser)
            run.offer(fusion.fused(run.model, population_of([run.x, *self._runners_up])))
        return x
