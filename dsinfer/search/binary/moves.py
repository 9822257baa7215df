"""The three moves of the binary search."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from dsinfer.arrays import Floats, Mask, Offsets
from dsinfer.models.adjacency import gains
from dsinfer.models.energy import Energy
from dsinfer.run import Clock, Run
from dsinfer.search.binary.fusion import Fusion, population_of
from dsinfer.search.binary.lanes import LANES
from dsinfer.search.binary.replicas import (
    Replicas,
    copies,
    energies,
    member,
    random_population,
)
from dsinfer.search.binary.subsup import Redrawn, step_work
from dsinfer.search.binary.temperatures import typical_cost

_GROWTH = 1.6  # of the sweeps, with each fresh anneal
_REHEAT = np.geomspace(0.35, 0.8, LANES)  # of the temperature that fresh anneals start from
_REHEAT_LENGTH = 0.3  # of the next fresh anneal's
_ATTEMPT_SHARE, _COOLING_SHARE = 0.9, 0.7  # of the time left; the fusions need the rest


class _Attempt(NamedTuple):
    x: Mask
    better_half: Offsets  # the lanes that ended lowest
    work: float


_Task = Callable[[np.random.Generator, Clock], _Attempt]
Spread = Callable[[_Task, np.random.Generator, Clock], list[_Attempt]]


def once(task: _Task, rng: np.random.Generator, clock: Clock) -> list[_Attempt]:
    return [task(rng, clock)]


class Moves:
    """Each move offers the run what it finds, and adds its cost to `work`.

    `spread` runs an anneal: once, or once on each of several workers.
    """

    def __init__(self, run: Run[Energy], spread: Spread = once) -> None:
        self.work = 0.0  # in the entries that an annealing sweep visits: a few ns each
        self._run, self._energy, self._spread = run, run.model, spread
        self._replicas, self._subsup = Replicas(run.model), Redrawn(run)
        self._runners_up: deque[Mask] = deque(maxlen=LANES - 1)
        self._hot, self._width = 0.5, 1.2
        self._sweeps = 16 + 200_000 / run.model.size

        x = member(self._replicas.quenched(random_population(run.model.n, run.rng)), 0)
        run.offer(x)
        self._replicas.unit = typical_cost(gains(run.model, x)) or self._replicas.unit

    def anneal(self) -> None:
        """Anneal sixteen random starts, for longer than last time, and fuse them.

        The lanes start at different temperatures, and the next start follows the better half.
        """
        offsets = np.linspace(-self._width, self._width, LANES)
        attempts = self._attempt(None, self._hot * np.exp(offsets), self._sweeps)
        shift = np.mean([offsets[attempt.better_half] for attempt in attempts])
        self._hot = float(np.clip(self._hot * np.exp(shift), 0.1, 4))
        self._width = max(0.4, 0.75 * self._width)
        # On few variables, more starts are worth more than longer ones.
        self._sweeps = min(
            _GROWTH ** min(len(attempts), 3) * self._sweeps, 100 + self._energy.n**2 / 16
        )

    def reheat(self) -> None:
        """Melt sixteen copies of the best solution part of the way, cool them, and fuse them."""
        self._attempt(self._run.x, self._hot * _REHEAT, _REHEAT_LENGTH * self._sweeps)

    def cut(self) -> None:
        """One SubSup step from the best solution, on a new split."""
        self.work += step_work(self._energy)
        self._subsup.step()

    def _attempt(self, start: Mask | None, hot: Floats, sweeps: float) -> list[_Attempt]:
        """Anneal and fuse, then fuse the outcome with the best and the recent runners-up."""
        run = self._run
        task = partial(_anneal_and_fuse, self._energy, self._replicas, start, hot, int(sweeps))
        attempts = self._spread(task, run.rng, run.clock.share(_ATTEMPT_SHARE))
        self.work += max(attempt.work for attempt in attempts)
        news = False
        for attempt in attempts:
            former = run.x
            loser = former if run.offer(attempt.x) else attempt.x
            if not np.array_equal(loser, run.x):
                self._runners_up.append(loser)
                news = True
        if news and not run.over:
            fusion = Fusion(run.rng, run.clock)
            run.offer(fusion.fused(self._energy, population_of([run.x, *self._runners_up])))
            self.work += fusion.work
        return attempts


def _anneal_and_fuse(
    energy: Energy,
    replicas: Replicas,
    start: Mask | None,
    hot: Floats,
    sweeps: int,
    rng: np.random.Generator,
    clock: Clock,
) -> _Attempt:
    population = random_population(energy.n, rng) if start is None else copies(start)
    population = replicas.annealed(population, hot, sweeps, rng, clock.share(_COOLING_SHARE))
    better_half = np.argsort(energies(energy, population), kind="stable")[: LANES // 2]
    fusion = Fusion(rng, clock)
    x = fusion.fused(energy, population)
    return _Attempt(x, better_half, sweeps * (energy.size + 100) + fusion.work)
