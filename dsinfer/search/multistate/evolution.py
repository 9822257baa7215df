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
_TOO_UNLIKE = 0.1  # if a merge must fix this share of the variables, the next starts afresh
_ELITE = 4  # ends of earlier lines that a line's end is merged with
_SHAKES, _EXPANSIONS = 3, 16  # for each child
_WORK_A_SLOT = 60  # of an expansion
_FIRST_SWEEPS, _FIRST_ANNEAL = 200, 1e7  # the first anneal stops at either: sweeps, or work
_FEWEST_SWEEPS = 24
_FIRST_PATIENCE = 30  # fruitless children before a new line starts
_LEAST_MERIT = 0.03


@dataclass
class _Source:
    """A way to make a child. It gets work in proportion to its merit."""

    child: Callable[[], Indices]
    memory: float = 0.85  # of its merit, from one child to the next
    merit: float = 0.3
    spent: float = 0.0  # its work so far, each part over the merit that it had then
    next_work: float = 0.0

    @property
    def due(self) -> float:
        return self.spent + self.next_work / (self.merit + _LEAST_MERIT)


class Evolution:
    """Follows one line of assignments until it stalls, and then starts another."""

    def __init__(self, run: Run[FlatModel], ranges: Ranges) -> None:
        self._run, self._rng, self._clock = run, run.rng, run.clock
        self._annealer = Annealer(run.model, run.rng, ranges)
        self._model = softened(run.model, ranges, global_penalty(ranges))
        self._subgraphs = Subgraphs(self._model, run.rng)
        self._anneals = _Source(self._annealed, memory=0.5)
        self._sources = [self._anneals, _Source(self._shaken, 0.95), _Source(self._reheated, 0.7)]
        self._moves_work = 0.0
        self._recent: deque[Indices] = deque(maxlen=_RECENT)
        self._elite: deque[Indices] = deque(maxlen=_ELITE)
        self._losses: deque[float] = deque(maxlen=16)
        self._rates: deque[float] = deque(maxlen=4)  # gain for work, at the last improvements
        self._sweeps = float(
            np.clip(_FIRST_ANNEAL / 5 / len(run.model.unary), _FEWEST_SWEEPS, _FIRST_SWEEPS)
        )
        self._last_anneal = 0.0  # seconds
        self._wins, self._may_take_all = 0, False  # anneals in a row that beat the line
        self._polish = 0.0  # what exact moves gained after it
        self._patience, self._failures = _FIRST_PATIENCE, 0
        # One move must at least be able to hold a pair of variables of the usual size.
        self._least_table = float(np.quantile(run.model.cardinalities, 0.9)) ** 2
        self._least = math.inf  # the least energy that this search has seen
        self._follow(self._annealer.settled(run.x, run.clock))
        self._barriers = self._annealer.barriers(self._x)
        self._noise = float(np.median(self._barriers)) / 3
        if _forms_regions(run.model, self._x):
            self._sources.append(_Source(self._relabelled, 0.7))

    @property
    def work(self) -> float:
        return self._annealer.work + self._subgraphs.work + self._moves_work

    def admit(self, x: Indices) -> None:
        """Merge in an assignment that was found elsewhere, unless it is worse than any child."""
        if self._model.evaluate(x) - self._energy <= max([0.0, *self._losses]):
            self._merge(self._descended(x))

    def step(self, alone: bool = True) -> None:
        """Make one child. Unless this search is `alone`, it leaves time for others."""
        self._may_take_all = alone and self._wins > 1
        if self._run.energy < self._least:  # found elsewhere, or by merging the elite
            self._least = self._run.energy
            self.admit(self._run.x)
        source = min(self._sources, key=lambda source: source.due)
        work, energy = self.work, self._energy
        child = source.child()
        loss = self._model.evaluate(child) - energy
        improved = self._merge(child)
        source.next_work = self.work - work
        reward = self._reward(loss, (energy - self._energy) / source.next_work if improved else 0)
        if source is self._anneals:
            reward = max(reward, self._resize_anneals(loss))
        source.merit = source.memory * source.merit + (1 - source.memory) * reward
        source.spent = source.due
        self._failures = 0 if improved else self._failures + 1
        if self._failures > self._patience:
            self._start_new_line()

    def _reward(self, loss: float, rate: float) -> float:
        """For a child that was `loss` above its parent, and gained at this rate for its work."""
        new = abs(loss) > 1e-9 * abs(self._energy)
        if new:
            self._losses.append(loss)
        if rate:
            self._rates.append(rate)
            return float(np.clip(rate / np.mean(self._rates), 0.3, 1.5))
        # Improvements are rare, so a child that is new and nearly as good counts for a little.
        return 0.2 if new and loss <= np.median(self._losses) else 0.0

    def _resize_anneals(self, loss: float) -> float:
        """Set the next anneal's length by how the last one did, and return its reward."""
        trapped = self._polish > abs(loss)  # exact moves did most of the work
        won = loss < 0 and not trapped
        self._wins = self._wins + 1 if won else 0
        growth, reward = (3.0, 2.0) if won else (0.7, 0.0) if trapped else (1.5, 0.3)
        self._sweeps = max(growth * self._sweeps, _FEWEST_SWEEPS)
        return reward

    def _shaken(self) -> Indices:
        """Exact moves under Gumbel noise on the unary costs, which is much like sampling."""
        x, largest = self._x, self._largest()
        temperature = self._noise * self._rng.lognormal(0, 0.3)
        for _ in range(_SHAKES):
            noise = temperature * self._rng.gumbel(size=len(self._model.unary))
            x = self._subgraphs.move(x, largest, self._clock, self._model.unary - noise)
        x = self._subgraphs.descend(x, largest, self._clock)
        # Keep the noise where about one child in six falls back to its parent.
        returned = math.isclose(self._model.evaluate(x), self._energy, rel_tol=1e-9)
        low, high = np.quantile(self._barriers, [0.3, 0.9]).tolist()
        self._noise = min(max(self._noise * (1.3 if returned else 0.95), low / 5), high)
        return x

    def _annealed(self) -> Indices:
        """A fresh anneal. Where those win, the last one takes nearly all the time that is left."""
        clock, started = self._clock, self._clock.elapsed
        hot, cold = self._annealer.window(self._barriers, self._rng.uniform(0.5, 0.9))
        if self._may_take_all and 12 * self._last_anneal > clock.remaining > self._last_anneal:
            x = self._annealer.anneal_within(self._x, hot, cold, clock.share(0.9))
        else:
            x = self._annealer.anneal(self._x, hot, cold, int(self._sweeps), clock.share(0.9))
        self._last_anneal = clock.elapsed - started
        polished = self._descended(x)
        self._polish = self._model.evaluate(x) - self._model.evaluate(polished)
        return polished

    def _reheated(self) -> Indices:
        hot, cold = self._annealer.window(self._barriers, self._rng.uniform(0.3, 0.9))
        hot = cold * (hot / cold) ** self._rng.uniform(0.3, 0.8)
        x = self._annealer.anneal(self._x, hot, cold, int(self._sweeps / 6), self._clock.share(0.9))
        return self._descended(x)

    def _relabelled(self) -> Indices:
        """Expansions and a swap, which change whole regions at any width."""
        from dsinfer.search.binary.quick import improve
        from dsinfer.search.multistate.moves import Mover

        mover = Mover(self._run.model, self._x, improve, self._rng, self._clock)
        states = self._rng.permutation(self._model.cardinalities[0])[:_EXPANSIONS].tolist()
        for state in states:
            mover.expand(state)
        mover.swap(*sorted(states[:2]))
        self._moves_work += _WORK_A_SLOT * mover.work
        return mover.x

    def _start_new_line(self) -> None:
        self._elite.appendleft(self._x)
        self._run.offer(self._subgraphs.merge([self._run.x, *self._elite], _MERGED, self._clock))
        self._recent.clear()
        self._failures, self._patience = 0, self._patience + 2
        self._follow(self._annealed())
        self._barriers = self._annealer.barriers(self._run.x)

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
            if self._subgraphs.share_fixed > _TOO_UNLIKE:
                self._recent.clear()
        return self._energy < before - 1e-12 * abs(before)

    def _follow(self, x: Indices) -> None:
        self._x, self._energy = x, self._model.evaluate(x)
        self._run.offer(x)
        self._least = min(self._least, self._energy)


def _forms_regions(model: FlatModel, x: Indices) -> bool:
    """Whether all variables share a set of labels, on which neighbours in `x` mostly agree."""
    if not model.cardinalities.min() == model.cardinalities.max() > 2:
        return False
    agree = (np.diff(x[model.members]) == 0)[np.diff(model.owners) == 0]
    return bool(2 * agree.sum() > len(agree))
