"""Iterated local search: disturb an assignment, descend, and merge the result back exactly."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dsinfer.arrays import Indices
from dsinfer.exact.domains import table_sizes
from dsinfer.exact.ranges import Ranges, global_penalty, softened
from dsinfer.models.flat import FlatModel
from dsinfer.run import Run
from dsinfer.search.multistate.anneal import Annealer
from dsinfer.search.multistate.propagation import propagate
from dsinfer.search.multistate.subgraphs import Subgraphs

_NARROW, _WIDE = 2.0**10, 2.0**13  # entries in a table: of most moves; of the others and merges
_RECENT = 4  # children that take part in each merge
_TOO_UNLIKE = 0.1  # if a merge must fix this share of the variables, the next starts afresh
_ELITE = 4  # ends of earlier lines that a line's end is merged with
_SHAKES, _EXPANSIONS = 3, 16  # for each child
_WORK_A_SLOT = 60  # of an expansion
_BELIEF_SWEEPS, _LARGEST_BELIEF_SWEEP = (15, 60), 1e8
_FIRST_ANNEAL = 2e6  # states visited, within these numbers of sweeps:
_FEWEST_SWEEPS, _FIRST_SWEEPS = 24, 200
_FIRST_PATIENCE = 30  # fruitless children before a new line starts
_LEAST_MERIT = 0.03


@dataclass
class _Source:
    """A way to make a child. It gets work in proportion to its merit."""

    child: Callable[[], Indices]
    memory: float  # of its merit, from one child to the next
    merit: float = 0.3
    spent: float = 0.0  # its work so far, each part over the merit that it had then
    last_work: float = 0.0

    @property
    def due(self) -> float:
        return self.spent + self.last_work / (self.merit + _LEAST_MERIT)

    def charge(self, work: float, reward: float) -> None:
        self.last_work = work
        self.merit = self.memory * self.merit + (1 - self.memory) * reward
        self.spent = self.due


@dataclass
class _Anneals:
    """How the fresh anneals have done, which sets the length of the next."""

    sweeps: float
    seconds: float = 0.0  # of the last one
    polish: float = 0.0  # what exact moves gained after it
    wins: int = 0  # in a row, over the line

    def judge(self, loss: float) -> float:
        """The reward for one that ended `loss` above the line."""
        trapped = self.polish > abs(loss)  # the exact moves did most of the work
        won = loss < 0 and not trapped
        self.wins = self.wins + 1 if won else 0
        growth, reward = (3.0, 2.0) if won else (0.7, 0.0) if trapped else (1.5, 0.3)
        self.sweeps = max(growth * self.sweeps, _FEWEST_SWEEPS)
        return reward


class Evolution:
    """Follows one line of assignments until it stalls, and then starts another."""

    def __init__(self, run: Run[FlatModel], ranges: Ranges) -> None:
        self._run, self._rng, self._clock = run, run.rng, run.clock
        self._annealer = Annealer(run.model, run.rng, ranges)
        self._model = softened(run.model, ranges, global_penalty(ranges))
        self._subgraphs = Subgraphs(self._model, run.rng)
        self._other_work = 0.0
        # A move must at least be able to hold a pair of variables of the usual size.
        self._least_table = float(np.quantile(run.model.cardinalities, 0.9)) ** 2

        self._recent: deque[Indices] = deque(maxlen=_RECENT)
        self._elite: deque[Indices] = deque(maxlen=_ELITE)
        self._patience, self._failures = _FIRST_PATIENCE, 0
        self._least_seen = math.inf
        self._follow(self._annealer.settled(run.x, run.clock))

        self._barriers = self._annealer.barriers(self._x)
        self._noise = float(np.median(self._barriers)) / 3
        sweeps = _FIRST_ANNEAL / len(run.model.unary)
        self._anneals = _Anneals(min(max(sweeps, _FEWEST_SWEEPS), _FIRST_SWEEPS))
        self._alone = True
        self._losses: deque[float] = deque(maxlen=16)
        self._rates: deque[float] = deque(maxlen=4)  # gain for work, at the last improvements
        self._sources = [
            _Source(self._annealed, 0.5),
            _Source(self._shaken, 0.95),
            _Source(self._reheated, 0.7),
        ]
        entries = table_sizes(run.model, run.model.cardinalities).sum()
        self._belief_sweep = 2 * entries + 100 * len(run.model.members)  # its work
        if self._belief_sweep < _LARGEST_BELIEF_SWEEP:
            self._sources.append(_Source(self._propagated, 0.6, last_work=10 * self._belief_sweep))
        if _forms_regions(run.model, self._x):
            self._sources.append(_Source(self._relabelled, 0.7))

    @property
    def work(self) -> float:
        return self._annealer.work + self._subgraphs.work + self._other_work

    def admit(self, x: Indices) -> None:
        """Merge in an assignment that was found elsewhere, unless it is worse than any child."""
        if self._model.evaluate(x) - self._energy <= max([0.0, *self._losses]):
            self._merge(self._descended(x))

    def step(self, alone: bool = True) -> None:
        """Make one child. Unless this search is `alone`, it leaves time for others."""
        self._alone = alone
        if self._run.energy < self._least_seen:  # found elsewhere, or by merging the elite
            self._least_seen = self._run.energy
            self.admit(self._run.x)
        source = min(self._sources, key=lambda source: source.due)
        started, parent = self.work, self._energy
        child = source.child()
        loss = self._model.evaluate(child) - parent
        gain = self._merge(child)
        work = self.work - started + 1
        reward = self._reward(loss, gain / work)
        if source.child == self._annealed:
            reward = max(reward, self._anneals.judge(loss))
        source.charge(work, reward)
        self._failures = 0 if gain else self._failures + 1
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

    def _shaken(self) -> Indices:
        """Exact moves under Gumbel noise on the unary costs, which is much like sampling."""
        x, temperature = self._x, self._noise * self._rng.lognormal(0, 0.3)
        largest = max(_WIDE if self._rng.random() < 0.2 else _NARROW, self._least_table)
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
        anneals, clock = self._anneals, self._clock.share(0.9)
        hot, cold = self._annealer.window(self._barriers, self._rng.uniform(0.5, 0.9))
        is_last = anneals.seconds < clock.limit < 11 * anneals.seconds
        if is_last and self._alone and anneals.wins > 1:
            x = self._annealer.anneal_within(self._x, hot, cold, clock)
        else:
            x = self._annealer.anneal(self._x, hot, cold, int(anneals.sweeps), clock)
        anneals.seconds = clock.elapsed
        polished = self._descended(x)
        anneals.polish = self._model.evaluate(x) - self._model.evaluate(polished)
        return polished

    def _reheated(self) -> Indices:
        hot, cold = self._annealer.window(self._barriers, self._rng.uniform(0.3, 0.9))
        hot = cold * (hot / cold) ** self._rng.uniform(0.3, 0.8)
        sweeps, clock = int(self._anneals.sweeps / 6), self._clock.share(0.9)
        return self._descended(self._annealer.anneal(self._x, hot, cold, sweeps, clock))

    def _propagated(self) -> Indices:
        """Belief propagation, which finds deep basins that are too narrow for annealing."""
        model = self._run.model
        start = self._rng.integers(model.cardinalities).astype(np.int32)
        beliefs = Run(model, start, self._clock.share(0.5), self._rng)
        sweeps = int(self._rng.integers(*_BELIEF_SWEEPS))
        propagate(beliefs, sweeps)
        self._other_work += sweeps * self._belief_sweep
        return self._descended(beliefs.x) if beliefs.energy < math.inf else self._x

    def _relabelled(self) -> Indices:
        """Expansions and a swap, which change whole regions at any width."""
        from dsinfer.search.binary.quick import improve
        from dsinfer.search.multistate.moves import Mover

        mover = Mover(self._run.model, self._x, improve, self._rng, self._clock)
        states = self._rng.permutation(int(self._model.cardinalities[0]))[:_EXPANSIONS].tolist()
        for state in states:
            if not self._clock.expired:
                mover.expand(state)
        mover.swap(*sorted(states[:2]))
        self._other_work += _WORK_A_SLOT * mover.work
        return mover.x

    def _start_new_line(self) -> None:
        self._elite.appendleft(self._x)
        self._run.offer(self._subgraphs.merge([self._run.x, *self._elite], _WIDE, self._clock))
        self._recent.clear()
        self._failures, self._patience = 0, self._patience + 2
        self._follow(self._annealed())
        self._barriers = self._annealer.barriers(self._run.x)

    def _descended(self, x: Indices) -> Indices:
        return self._subgraphs.descend(x, max(_NARROW, self._least_table), self._clock)

    def _merge(self, child: Indices) -> float:
        """Go on from the best mixture of the line and its recent children. Returns the gain."""
        before = self._energy
        self._recent.appendleft(child)
        if self._model.evaluate(child) < before:
            self._recent[0] = self._x
            self._follow(child)
        if not self._clock.expired:
            self._follow(self._subgraphs.merge([self._x, *self._recent], _WIDE, self._clock))
            if self._subgraphs.share_fixed > _TOO_UNLIKE:
                self._recent.clear()
        gain = before - self._energy
        return gain if gain > 1e-12 * abs(before) else 0.0

    def _follow(self, x: Indices) -> None:
        self._x, self._energy = x, self._model.evaluate(x)
        self._least_seen = min(self._least_seen, self._energy)
        self._run.offer(x)


def _forms_regions(model: FlatModel, x: Indices) -> bool:
    """Whether all variables share a set of labels, on which neighbours in `x` mostly agree."""
    if not model.cardinalities.min() == model.cardinalities.max() > 2:
        return False
    agree = (np.diff(x[model.members]) == 0)[np.diff(model.owners) == 0]
    return bool(2 * agree.sum() > len(agree))
