"""Iterated local search: disturb an assignment, descend, and merge the result back exactly."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dsinfer.arrays import Indices
from dsinfer.exact.ranges import Ranges, global_penalty, softened
from dsinfer.models.flat import FlatModel
from dsinfer.run import Run
from dsinfer.search.multistate.anneal import Annealer
from dsinfer.search.multistate.subgraphs import Subgraphs

_MERGED = 2.0**13  # entries in a table, in a merge
_NARROW, _WIDE = 2.0**10, 2.0**13  # and in a move
_RECENT = 4  # children that take part in each merge
_ELITE = 4  # ends of earlier lines that a line's end is merged with
_SHAKES = 3
_FIRST_SWEEPS, _MOST_SWEEPS = 30, 3000
_FIRST_PATIENCE = 30  # fruitless children before a new line starts
_MEMORY = 0.9  # of a source's merit, from one child to the next
_LEAST_MERIT = 0.02


@dataclass
class _Source:
    """A way to make a child. It gets work in proportion to its merit."""

    child: Callable[[], Indices]
    merit: float = 0.3
    due: float = 0.0


class Evolution:
    """Follows one line of assignments until it stalls, and then starts another."""

    def __init__(self, run: Run[FlatModel], ranges: Ranges) -> None:
        self._run, self._rng, self._clock = run, run.rng, run.clock
        self._annealer = Annealer(run.model, run.rng, ranges)
        self._model = softened(run.model, ranges, global_penalty(ranges))
        self._subgraphs = Subgraphs(self._model, run.rng)
        self._sources = [_Source(self._shaken), _Source(self._reheated)]
        self._recent: deque[Indices] = deque(maxlen=_RECENT)
        self._elite: deque[Indices] = deque(maxlen=_ELITE)
        self._losses: deque[float] = deque(maxlen=16)
        self._sweeps, self._patience, self._failures = _FIRST_SWEEPS, _FIRST_PATIENCE, 0
        # One move must at least be able to hold a pair of variables of the usual size.
        self._least_table = float(np.quantile(run.model.cardinalities, 0.9)) ** 2
        self._follow(self._annealer.settled(run.x, run.clock))
        self._barriers = self._annealer.barriers(self._x)

    @property
    def work(self) -> float:
        return self._annealer.work + self._subgraphs.work

    def admit(self, x: Indices) -> None:
        """Descend from an assignment that was found elsewhere, and merge it in."""
        self._merge(self._descended(x))

    def step(self) -> None:
        source = min(self._sources, key=lambda source: source.due)
        work, energy = self.work, self._energy
        child = source.child()
        loss = self._model.evaluate(child) - energy
        improved = self._merge(child)
        # Improvements are rare, so a child that is new and nearly as good counts for a little.
        new = abs(loss) > 1e-9 * abs(energy)
        if new:
            self._losses.append(loss)
        reward = 1.0 if improved else 0.3 * (new and loss <= np.median(self._losses))
        source.merit = _MEMORY * source.merit + (1 - _MEMORY) * reward
        source.due += (self.work - work) / (source.merit + _LEAST_MERIT)
        self._failures = 0 if improved else self._failures + 1
        if self._failures > self._patience:
            self._start_new_line()

    def _shaken(self) -> Indices:
        """Exact moves under Gumbel noise on the unary costs, which is much like sampling."""
        x, temperature = self._x, self._temperature()
        largest = self._largest()
        for _ in range(_SHAKES):
            noise = temperature * self._rng.gumbel(size=len(self._model.unary))
            x = self._subgraphs.move(x, largest, self._clock, self._model.unary - noise)
        return self._subgraphs.descend(x, largest, self._clock)

    def _reheated(self) -> Indices:
        self._sweeps = min(self._sweeps + self._sweeps // 10, _MOST_SWEEPS)
        hot = 2 * self._temperature()
        clock = self._clock.share(0.8)
        return self._descended(self._annealer.anneal(self._x, hot, hot / 8, self._sweeps, clock))

    def _start_new_line(self) -> None:
        self._elite.appendleft(self._x)
        self._run.offer(self._subgraphs.merge([self._run.x, *self._elite], _MERGED, self._clock))
        self._recent.clear()
        self._failures, self._patience = 0, self._patience + 2
        hot = 2 * float(np.quantile(self._barriers, 0.7))
        x = self._annealer.anneal(self._x, hot, hot / 16, self._sweeps, self._clock)
        self._follow(self._descended(x))
        self._barriers = self._annealer.barriers(self._run.x)

    def _temperature(self) -> float:
        return float(self._rng.choice(self._barriers) * math.exp(self._rng.uniform(-2.3, -0.3)))

    def _largest(self) -> float:
        return max(_WIDE if self._rng.random() < 0.2 else _NARROW, self._least_table)

    def _descended(self, x: Indices) -> Indices:
        return self._subgraphs.descend(x, max(_NARROW, self._least_table), self._clock)

    def _merge(self, child: Indices) -> bool:
        before = self._energy
        self._recent.appendleft(child)
        if self._model.evaluate(child) < before:
            self._recent[0] = self._x
            self._follow(child)
        if not self._clock.expired:
            self._follow(self._subgraphs.merge([self._x, *self._recent], _MERGED, self._clock))
        return self._energy < before - 1e-12 * abs(before)

    def _follow(self, x: Indices) -> None:
        self._x, self._energy = x, self._model.evaluate(x)
        self._run.offer(x)
