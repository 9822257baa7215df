"""The moves that make children for the lineage, on any number of states."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from dsinfer.arrays import Indices
from dsinfer.messages.beliefs import propagate
from dsinfer.messages.mean_field import mean_field
from dsinfer.models.counted import CountedTables
from dsinfer.models.flat import FlatModel, factor_costs
from dsinfer.models.views import has_polynomial, ranges_of
from dsinfer.models.work import field_work, message_work
from dsinfer.moves.bids import LEADING, SIDE, Bid, Turns, attempts
from dsinfer.moves.heat_bath import Annealer
from dsinfer.moves.labels import prefers_equal_labels
from dsinfer.moves.lineage import FEWEST_SWEEPS, NARROW, WIDE, Lineage, first_sweeps, propose
from dsinfer.runtime.run import Run

Children = Iterator[tuple[Indices, float]]  # each with the least reward that it has earned

_SHAKES = 3  # for each child
_FIRST_MERIT, _LEAST_MERIT = 0.3, 0.03
_SUBGRAPHS = 3000  # work for each slot, of the exact moves that follow every child
_BELIEF_SWEEPS = 15, 60
_FIELD_SWEEPS = 4
_OUTSIZED = 10  # times a temperature


def shakes(run: Run[FlatModel]) -> Turns:
    return _breeding(run, _shaken, 0.0, memory=0.95)


def anneals(run: Run[FlatModel]) -> Turns:
    return _breeding(run, _annealed, first_sweeps(run.model), memory=0.5)


def warmings(run: Run[FlatModel]) -> Turns:
    return _breeding(run, _warmed, first_sweeps(run.model) / 6, memory=0.7)


def belief_propagation(run: Run[FlatModel]) -> Turns:
    """It finds deep basins that are too narrow for annealing."""

    def attempt(effort: float) -> None:
        start = run.rng.integers(run.model.cardinalities).astype(np.int32)
        beliefs = Run(run.model, start, run.clock.share(0.5), run.rng)
        propagate(beliefs, int(effort * run.rng.integers(*_BELIEF_SWEEPS)))
        propose(run, run.once(Annealer).settled(beliefs.x, run.clock))

    work = sum(_BELIEF_SWEEPS) * run.once(message_work)
    promise = SIDE if run.model.is_pairwise and _lead(run) < 1 else LEADING
    yield from attempts(run, attempt, Bid(work, promise, run.once(field_work)), growth=1.05)


def mean_fields(run: Run[FlatModel]) -> Turns:
    def attempt(effort: float) -> None:
        mean_field(run, effort * _FIELD_SWEEPS)

    bid = Bid(3 * _FIELD_SWEEPS * run.once(message_work), SIDE, run.once(field_work))
    yield from attempts(run, attempt, bid, growth=3.0)


def _lead(run: Run[FlatModel]) -> float:
    """How much of the search is theirs: the binary moves and expansions are better at their own."""
    counted = run.forms.get(CountedTables)
    if counted and counted.model.n < run.model.n:  # partial sums hold each other in place
        return 0.05
    if has_polynomial(run):
        return 0.03 if run.model.is_pairwise else 0.2
    return 0.2 if run.once(prefers_equal_labels) else 1.0


def _breeding(
    run: Run[FlatModel], make: Callable[[Lineage], Children], sweeps: float, memory: float
) -> Turns:
    """`memory` is the share of its merit that a move keeps from one child to the next."""
    set_up, merit = 2 * run.once(field_work), _FIRST_MERIT
    work = sweeps * run.once(field_work) / 3 + _SUBGRAPHS * len(run.model.members)
    yield Bid(work, _lead(run) * merit, set_up)
    line = run.once(Lineage)
    children = make(line)
    while True:
        line.catch_up()
        started = line.work
        child, earned = next(children)
        merit = memory * merit + (1 - memory) * max(line.absorb(child), earned)
        yield Bid(line.work - started, _lead(run) * (merit + _LEAST_MERIT), set_up)


def _shaken(line: Lineage) -> Children:
    """Exact moves under Gumbel noise on the unary costs, which is much like sampling."""
    rng, clock, noise = line.run.rng, line.run.clock, float(np.median(line.barriers)) / 3
    while True:
        x, temperature = line.x, noise * rng.lognormal(0, 0.3)
        largest = WIDE if rng.random() < 0.2 else NARROW
        for _ in range(_SHAKES):
            unary = line.model.unary - temperature * rng.gumbel(size=len(line.model.unary))
            x = line.subgraphs.move(x, largest, clock, unary)
        x = line.descended(x, largest)
        # Keep the noise where about one child in six falls back to its parent.
        returned = math.isclose(line.model.evaluate(x), line.energy, rel_tol=1e-9)
        low, high = np.quantile(line.barriers, [0.3, 0.9]).tolist()
        noise = min(max(noise * (1.3 if returned else 0.95), low / 5), high)
        yield x, 0.0


def _annealed(line: Lineage) -> Children:
    """Fresh anneals grow fast while they win, and shrink where exact moves do the work."""
    while True:
        x = line.descended(cooled := line.annealed())
        polish = line.model.evaluate(cooled) - line.model.evaluate(x)
        loss = line.model.evaluate(x) - line.energy
        growth, earned = (
            (0.7, 0.0) if polish > abs(loss) else (3.0, 2.0) if loss < 0 else (1.5, 0.3)
        )
        line.sweeps = max(growth * line.sweeps, FEWEST_SWEEPS)
        yield x, earned


def _warmed(line: Lineage) -> Children:
    rng = line.run.rng
    while True:
        hot, cold = line.annealer.window(line.barriers, rng.uniform(0.3, 0.9))
        hot = cold * (hot / cold) ** rng.uniform(0.3, 0.8)
        paid = factor_costs(line.model, line.x) - line.run.once(ranges_of).least
        if _OUTSIZED * hot < paid.max(initial=0) < np.inf and rng.random() < 0.5:
            hot = paid.max() * rng.uniform(0.2, 1)  # nothing less would let it shed that cost
        x = line.annealer.anneal(line.x, hot, cold, line.sweeps / 6, line.run.clock.share(0.9))
        yield line.descended(x), 0.0
