"""The three moves of the binary search."""

from __future__ import annotations

from collections import deque

import numpy as np

from dsinfer.arrays import Floats, Mask
from dsinfer.models.adjacency import gains
from dsinfer.models.energy import Energy
from dsinfer.run import Run
from dsinfer.search.binary.fusion import Fusion, population_of
from dsinfer.search.binary.lanes import LANES
from dsinfer.search.binary.replicas import (
    Population,
    Replicas,
    copies,
    energies,
    member,
    random_population,
)
from dsinfer.search.binary.subsup import redrawn_subsup_step, step_work
from dsinfer.search.binary.temperatures import typical_cost

_GROWTH = 1.6  # of the sweeps, from one fresh anneal to the next
_REHEAT = np.geomspace(0.35, 0.8, LANES)  # of the temperature that fresh anneals start from
_REHEAT_LENGTH = 0.3  # of the next fresh anneal's
_COOLING_SHARE = 0.75  # of the time left; fusion needs the rest


class Moves:
    """Each move offers the run what it finds, and adds its cost to `work`."""

    def __init__(self, run: Run[Energy]) -> None:
        self._run, self._energy = run, run.model
        self._fusion = Fusion(run.rng, run.clock)
        self._replicas = Replicas(run.model, run.rng)
        self._own_work = 0.0
        self._runners_up: deque[Mask] = deque(maxlen=LANES - 1)
        self._hot, self._spread = 0.5, 1.2
        self._sweeps = 16 + 200_000 / run.model.size

        x = member(self._replicas.quenched(random_population(run.model.n, run.rng)), 0)
        run.offer(x)
        self._replicas.unit = typical_cost(gains(run.model, x)) or self._replicas.unit

    @property
    def work(self) -> float:
        """The cost so far, in the entries that an annealing sweep visits: a few ns each."""
        return self._own_work + self._fusion.work

    def anneal(self) -> None:
        """Anneal sixteen random starts, for longer than last time, and fuse them.

        The lanes start at different temperatures, and the next start follows the better half.
        """
        offsets = np.linspace(-self._spread, self._spread, LANES)
        start = random_population(self._energy.n, self._run.rng)
        population = self._annealed(start, self._hot * np.exp(offsets), self._sweeps)
        better_half = np.argsort(energies(self._energy, population), kind="stable")[: LANES // 2]
        self._hot = float(np.clip(self._hot * np.exp(offsets[better_half].mean()), 0.1, 4))
        self._spread = max(0.4, 0.75 * self._spread)
        # On few variables, more starts are worth more than longer ones.
        self._sweeps = min(_GROWTH * self._sweeps, 100 + self._energy.n**2 / 16)
        self._admit(population)

    def reheat(self) -> None:
        """Melt sixteen copies of the best solution part of the way, cool them, and fuse them."""
        start = copies(self._run.x)
        self._admit(self._annealed(start, self._hot * _REHEAT, _REHEAT_LENGTH * self._sweeps))

    def cut(self) -> None:
        """One SubSup step from the best solution, on a new split."""
        run = self._run
        self._own_work += step_work(self._energy)
        run.offer(redrawn_subsup_step(self._energy, run.x, run.rng, run.clock))

    def _annealed(self, start: Population, hot: Floats, sweeps: float) -> Population:
        self._own_work += sweeps * (self._energy.size + 100)
        clock = self._run.clock.share(_COOLING_SHARE)
        return self._replicas.annealed(start, hot, int(sweeps), clock)

    def _admit(self, population: Population) -> None:
        """Fuse the population, then fuse the outcome with the best and recent runners-up."""
        run, former = self._run, self._run.x
        x = self._fusion.fused(self._energy, population)
        loser = former if run.offer(x) else x
        if not run.over and not np.array_equal(loser, run.x):
            self._runners_up.append(loser)
            run.offer(self._fusion.fused(self._energy, population_of([run.x, *self._runners_up])))
