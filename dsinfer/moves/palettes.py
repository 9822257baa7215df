"""Models that pay for each label in use: choose the labels, then expand among those alone.

Without the pairs this is facility location, which a sample of the variables settles at once.
"""

from __future__ import annotations

import numpy as np

from dsinfer.arrays import Floats, Mask
from dsinfer.models.counted import CountedEnergy, CountedTables
from dsinfer.models.views import base_of
from dsinfer.moves.bids import LEADING, Bid, Turns
from dsinfer.moves.expansion import Mover
from dsinfer.moves.fusion import improve
from dsinfer.runtime.clock import Clock
from dsinfer.runtime.run import Run

_SAMPLE = 2000  # variables
_OUTLINES = 1.0, 2.0  # times its price: what a label costs with the outlines that it brings
_FRESH = 0.15  # the share of the palettes that owe nothing to the best so far
_CLOSE = 0.01  # of the gap to the floor: a palette as close to the best gets a further round
_WORK_A_SLOT = 60  # of an expansion


def palettes(run: Run[CountedTables]) -> Turns:
    base, sizes = run.model.base, run.model.base.cardinalities
    if CountedEnergy in run.forms or sizes.min() < sizes.max() or not np.isfinite(base.unary).all():
        return
    if not (prices := _prices(run.model)).any():
        return
    unary, tried = base.unary.reshape(base.n, -1), set[bytes]()
    work, failures = _SAMPLE * len(prices) ** 2 + _WORK_A_SLOT * len(base.members), 0
    while True:
        yield (bid := Bid(work, 12 * LEADING / (1 + failures / 10), work))
        used, before = np.bincount(run.x, minlength=len(prices)) > 0, run.energy
        costs = unary[run.rng.integers(base.n, size=_SAMPLE)] * (base.n / _SAMPLE)
        charged = prices * run.rng.uniform(*_OUTLINES)
        fresh = not tried or run.rng.random() < _FRESH
        ranked = _ranked(costs, charged, _located(costs, charged, run.clock) if fresh else used)
        kept = next((kept for _, kept in ranked if kept.tobytes() not in tried), None)
        if kept is None:
            return
        tried.add(kept.tobytes())
        labels = np.flatnonzero(kept)
        x = np.where(kept[run.x] & (not fresh), run.x, labels[unary[:, labels].argmin(axis=1)])
        mover, gained = Mover(run.once(base_of).model, x, improve, run.rng, run.clock), True
        while gained:
            gained = False
            for label in run.rng.permutation(labels).tolist():
                gained |= mover.expand(label)
                yield bid
            run.offer(mover.x)
            slack = _CLOSE * (run.energy - run.precision.floor)
            gained &= run.model.evaluate(mover.x) <= run.energy + slack
        failures = 0 if run.energy < before else failures + 1


def _prices(model: CountedTables) -> Floats:
    """For each label, what its counts of all variables charge for the first use beyond the next."""
    counts, first = model.counts, model.counts.first_slot[:-1]
    states = np.maximum.reduceat(counts.states, first)
    whole = np.diff(counts.first_slot) > model.n / 2
    whole &= states == np.minimum.reduceat(counts.states, first)
    finite = counts.parted()[0]
    none, one, two = (finite.at(np.full(counts.m, total)) for total in range(3))
    charges = (2 * one - none - two).clip(min=0) * whole
    return np.bincount(states, charges, model.base.cardinalities[0]).astype(float)


def _ranked(costs: Floats, prices: Floats, kept: Mask) -> list[tuple[float, Mask]]:
    """The palettes with one label opened, closed or exchanged, by their estimates."""
    each, found = np.eye(len(kept), dtype=bool), list[tuple[float, Mask]]()
    for rest in [kept, *(kept & ~each[kept])]:
        paid = costs[:, rest].min(axis=1, initial=np.inf)
        palettes = rest | each
        estimates = np.minimum(costs, paid[:, None]).sum(axis=0) + palettes @ prices
        found += zip(estimates, palettes, strict=True)
    return sorted(found, key=lambda pair: pair[0])


def _located(costs: Floats, prices: Floats, clock: Clock) -> Mask:
    least, kept = np.inf, np.zeros(len(prices), bool)
    while (best := _ranked(costs, prices, kept)[0])[0] < least:
        least, kept = best
        if clock.expired:
            break
    return kept
