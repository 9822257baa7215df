"""Lower bounds with count factors: a price on each count replaces it by a line that lies below."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dsinfer.arrays import Floats, Offsets
from dsinfer.descent.steps import Setting
from dsinfer.messages.dual import DualAscent
from dsinfer.models.counted import CountedEnergy, CountedTables
from dsinfer.models.counts import Counts
from dsinfer.models.flat import FlatModel
from dsinfer.models.views import base_of
from dsinfer.models.work import field_work, message_work
from dsinfer.moves.bids import LEADING, SIDE, Bid, Turns
from dsinfer.moves.regions import geometry_of, split_of, step_work
from dsinfer.runtime.run import Run
from dsinfer.submodular.mincut import is_cut

_ONWARDS, _BACK = 1.3, 0.5  # a price's step, as its total errs to the same side or the other
_ROUNDS, _OPENING = 300, 12  # the most, and those that go by promise alone
_SWEEPS = 2


class Prices:
    def __init__(self, counts: Counts, unit: float) -> None:
        """`unit` is about what a change of one variable costs in the other factors."""
        self._counts, (self._owners, self._totals, self._costs) = counts, counts.knots()
        self._first = np.searchsorted(self._owners, np.arange(counts.m))
        self._steps = unit * np.diff(counts.first_slot) / counts.capacities
        self._last, self.slopes = np.zeros(counts.m), np.zeros(counts.m)

    @property
    def each_slot(self) -> Floats:
        return np.repeat(self.slopes, np.diff(self._counts.first_slot)) * self._counts.sizes

    @property
    def magnitude(self) -> float:
        return 2 * float(np.abs(self.slopes) @ self._counts.capacities)

    def intercept(self) -> float:
        return float(np.minimum.reduceat(self._above(), self._first).sum())

    def adjust(self, totals: Offsets) -> None:
        """Raise the price of a count whose total is above every point where its line touches."""
        above = self._above()
        touching = above == np.minimum.reduceat(above, self._first)[self._owners]
        lowest = np.minimum.reduceat(np.where(touching, self._totals, np.inf), self._first)
        highest = np.maximum.reduceat(np.where(touching, self._totals, -np.inf), self._first)
        signs = (totals > highest) * 1.0 - (totals < lowest)
        self._steps *= np.where(
            signs * self._last > 0, _ONWARDS, np.where(signs * self._last < 0, _BACK, 1)
        )
        self.slopes, self._last = self.slopes + signs * self._steps, signs

    def charged(self, model: FlatModel) -> FlatModel:
        places = model.first_state[self._counts.members] + self._counts.states
        unary = model.unary + np.bincount(places, self.each_slot, len(model.unary))
        return model._replace(unary=unary, constant=model.constant + self.intercept())

    def _above(self) -> Floats:
        return self._costs - self.slopes[self._owners] * self._totals


def priced_cuts(run: Run[CountedEnergy]) -> Turns:
    """Only the convex side is priced. A SubSup step then takes each cut where the counts want."""
    if not has_priced_cuts(run):
        return
    split = run.once(split_of)
    prices = Prices(split.convex._replace(costs=-split.convex.costs), usual_change(run))

    def play() -> None:
        modular = -np.bincount(split.convex.members, prices.each_slot, run.model.n).astype(float)
        x, bound = split.f.minimum_minus(modular, run.clock)
        run.offer(x)
        run.raise_bound(bound + prices.intercept(), split.f.error(prices.magnitude))
        prices.adjust(split.convex.totals(x))
        if x.any() and not run.over:
            run.offer(run.once(geometry_of).step(split, x, Setting(run.rng, run.clock)))

    yield from _rounds(run, play, 3 * step_work(run), step_work(run))


def has_priced_cuts(run: Run[CountedEnergy]) -> bool:
    return (
        is_cut(run.model.base) and not run.model.counts.is_mixed and run.once(split_of).convex.m > 0
    )


def priced_messages(run: Run[CountedTables]) -> Turns:
    cuts = run.forms.get(CountedEnergy)
    if cuts and has_priced_cuts(cuts):
        return
    base = run.once(base_of)
    work = _SWEEPS * min(base.once(message_work), 6 * base.once(field_work)) + 20 * run.model.size
    yield Bid(work, LEADING, base.once(field_work))
    run.raise_to_floor()
    if run.over:  # as where a count allows no total, and so has no price
        return
    prices = Prices(run.model.counts, usual_change(run))
    dual, plain = DualAscent(base.model, run.precision), run.precision

    def play() -> None:
        dual.reprice(
            prices.charged(base.model), replace(plain, magnitude=plain.magnitude + prices.magnitude)
        )
        if all(dual.sweep(run.clock) for _ in range(_SWEEPS)):
            run.accept(dual.bound)
            if dual.x is not None:
                run.offer(dual.x)
                prices.adjust(run.model.counts.totals(dual.x))

    yield from _rounds(run, play, work, 0.0)


def usual_change(run: Run[CountedEnergy] | Run[CountedTables]) -> float:
    return run.precision.small if run.precision.small < np.inf else 1.0


def _rounds(run: Run, play: Callable[[], None], work: float, rigid: float) -> Turns:
    promise = LEADING
    for done in range(_ROUNDS):
        yield Bid(work, promise, rigid)
        before = run.lower_bound
        play()
        closing = before > -np.inf and run.lower_bound - before > 0.01 * (run.energy - before)
        promise = LEADING if closing or done < _OPENING else max(0.8 * promise, SIDE / 3)
